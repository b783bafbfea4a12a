// The SoapySDR device. settings.cpp has what it is and how it is tuned, and streaming.cpp has the rest.
#pragma once

#include <SoapySDR/Device.hpp>
#include <map>
#include <memory>
#include <mutex>

#include "air.hpp"
#include "master_clock.hpp"
#include "transmitter.hpp"

namespace cooplink {

class Device : public SoapySDR::Device {
    using Names = std::vector<std::string>;
    using Kwargs = SoapySDR::Kwargs;
    using Stream = SoapySDR::Stream;

public:
    explicit Device(const Kwargs &args);

    std::string getDriverKey() const override { return "cooplink"; }
    std::string getHardwareKey() const override { return profile_.name; }
    Kwargs getHardwareInfo() const override;
    size_t getNumChannels(int direction) const override { return side(direction).channels; }
    bool getFullDuplex(int, size_t) const override { return profile_.fullDuplex; }

    Names listAntennas(int direction, size_t) const override { return side(direction).antennas; }
    void setAntenna(int direction, size_t channel, const std::string &name) override;
    std::string getAntenna(int direction, size_t channel) const override;

    Names listGains(int direction, size_t) const override;
    void setGain(int direction, size_t channel, double gainDb) override;
    void setGain(int direction, size_t channel, const std::string &name, double gainDb) override;
    double getGain(int direction, size_t channel, const std::string &name) const override;
    SoapySDR::Range getGainRange(int direction, size_t, const std::string &name) const override;

    Names listFrequencies(int, size_t) const override { return profile_.tuningStages; }
    void setFrequency(int direction, size_t, const std::string &name, double hz, const Kwargs &) override;
    double getFrequency(int direction, size_t, const std::string &name) const override;
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &name) const override;

    void setSampleRate(int, size_t, double rateHz) override;
    double getSampleRate(int, size_t) const override;
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override;
    void setBandwidth(int direction, size_t channel, double widthHz) override;
    double getBandwidth(int direction, size_t channel) const override;
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return profile_.bandwidthsHz; }

    Names listClockSources() const override { return profile_.clockSources; }
    void setClockSource(const std::string &name) override;
    std::string getClockSource() const override;
    Names listTimeSources() const override { return profile_.timeSources; }
    void setTimeSource(const std::string &name) override;
    std::string getTimeSource() const override;
    Names listSensors() const override { return sensors("ref_locked"); }
    std::string readSensor(const std::string &) const override { return "true"; }
    Names listSensors(int, size_t) const override { return sensors("lo_locked"); }
    std::string readSensor(int, size_t, const std::string &) const override { return "true"; }

    bool hasHardwareTime(const std::string &) const override {
        return profile_.timestamps != Timestamps::none;
    }
    long long getHardwareTime(const std::string &) const override;
    void setHardwareTime(long long timeNs, const std::string &) override;

    Names getStreamFormats(int, size_t) const override { return formatNames(); }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override;
    SoapySDR::ArgInfoList getStreamArgsInfo(int direction, size_t) const override;
    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &args) override;
    void closeStream(Stream *stream) override;
    size_t getStreamMTU(Stream *) const override { return profile_.mtu; }
    int activateStream(Stream *stream, int flags, long long timeNs, size_t) override;
    int deactivateStream(Stream *stream, int, long long) override;
    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override;
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override;
    int readStreamStatus(Stream *stream, size_t &channelMask, int &flags, long long &timeNs,
                         long timeoutUs) override;

private:
    struct ChannelSettings {
        std::string antenna;
        std::map<std::string, double> gainsDb;
        double bandwidthHz = 0;
    };

    // One direction. Its channels share an oscillator.
    struct Direction {
        std::vector<ChannelSettings> settings;
        std::map<std::string, double> frequenciesHz;
        // The stream's channels; none while there is no stream.
        std::vector<size_t> streamed;
        Format format = Format::cf32;
        bool active = false;
    };

    const Side &side(int direction) const { return direction == SOAPY_SDR_RX ? profile_.rx : profile_.tx; }
    ChannelSettings &settings(int direction, size_t channel) const;
    const GainStage &stage(int direction, const std::string &name) const;
    Names sensors(const std::string &lock) const;
    void retune(double rateHz);
    float rxGain(size_t channel) const;

    // Null unless it is this direction's open stream.
    Direction *opened(Stream *stream, int direction);
    void listen(int64_t time);
    void speak();
    void noteStop(std::optional<int> nextDirection);
    void waitForBus();
    long long stampNs(int64_t time) const;

    const Options options_;
    const Profile &profile_;
    // SoapySDR's getters are const, and asking the time can move it.
    mutable std::mutex mutex_;
    mutable Receiver receiver_;
    mutable Air air_;
    // The application has asked the time, and has done nothing since.
    mutable bool polling_ = false;
    // By SOAPY_SDR_TX and SOAPY_SDR_RX.
    mutable Direction directions_[2];
    std::unique_ptr<Transmitter> transmitter_;
    bool startedLate_ = false;
    // The period of device time in which the bus was last held up.
    int64_t heldUpIn_ = 0;
    MasterClock masterClock_;
    // Whether a HackRF's one amplifier is on, whatever the driver believes.
    bool amplifierOn_ = false;
    std::string clockSource_;
    std::string timeSource_;
};

}  // namespace cooplink
