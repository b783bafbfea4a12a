// A SoapySDR module with the settings of a Lime and of two Plutos, as their drivers treat them, and with the
// timestamps of SoapyBladeRF 0.4.2. None of these drivers can run here: the first is bound to its vendor's
// C++ library, and Debian lacks the others. Every device hears only noise.
#include <SoapySDR/Formats.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <map>
#include <random>

namespace {

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::Stream;

class Device : public SoapySDR::Device {
public:
    explicit Device(bool lime) : lime_(lime) {}

    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return true; }
    bool hasHardwareTime(const std::string &) const override { return lime_; }
    long long getHardwareTime(const std::string &) const override {
        return std::llround(now_ * 1e9 / rateHz_);
    }

    Names listAntennas(int direction, size_t) const override {
        if (!lime_) return {direction == SOAPY_SDR_RX ? "A_BALANCED" : "A"};
        return direction == SOAPY_SDR_RX ? Names{"NONE", "LNAH", "LNAL_NC", "LNAW"}
                                         : Names{"NONE", "BAND1", "BAND2"};
    }
    void setAntenna(int direction, size_t, const std::string &name) override {
        sides_[direction].antenna = name;
    }
    std::string getAntenna(int direction, size_t) const override { return sides_[direction].antenna; }

    Names listGains(int direction, size_t) const override {
        if (!lime_) return {"PGA"};
        return direction == SOAPY_SDR_RX ? Names{"TIA", "LNA", "PGA"} : Names{"PAD", "IAMP"};
    }
    Range getGainRange(int direction, size_t, const std::string &name) const override {
        if (!lime_) return {0, direction == SOAPY_SDR_RX ? 73.0 : 89.0};
        const std::map<std::string, Range> ranges = {
            {"TIA", {0, 12}}, {"LNA", {0, 30}}, {"PGA", {-12, 19}}, {"PAD", {0, 52}}, {"IAMP", {-12, 12}}};
        return ranges.at(name);
    }
    void setGain(int direction, size_t, const std::string &name, double db) override {
        sides_[direction].gainsDb[name] = db;
    }
    double getGain(int direction, size_t, const std::string &name) const override {
        return sides_[direction].gainsDb[name];
    }

    Names listFrequencies(int, size_t) const override { return lime_ ? Names{"RF", "BB"} : Names{"RF"}; }
    // The overall setter ignores OFFSET, and the overall getter a baseband stage that was set by name.
    void setFrequency(int direction, size_t, double hz, const Kwargs &) override {
        sides_[direction].stagesHz = {{"RF", hz}, {"BB", 0}};
    }
    double getFrequency(int direction, size_t) const override { return sides_[direction].stagesHz["RF"]; }
    void setFrequency(int direction, size_t, const std::string &name, double hz, const Kwargs &) override {
        sides_[direction].stagesHz[name] = hz;
    }
    double getFrequency(int direction, size_t, const std::string &name) const override {
        return sides_[direction].stagesHz[name];
    }

    void setSampleRate(int, size_t, double hz) override { rateHz_ = hz; }
    double getSampleRate(int, size_t) const override { return rateHz_; }

    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = lime_ ? 32767 : 2048;
        return SOAPY_SDR_CS16;
    }
    Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &,
                        const Kwargs &) override {
        Side &side = sides_[direction];
        SoapySDR::logf(SOAPY_SDR_INFO, "%s: RF %.0f Hz, BB %.0f Hz", direction == SOAPY_SDR_RX ? "rx" : "tx",
                       side.stagesHz["RF"], side.stagesHz["BB"]);
        // A Pluto receives in sixtieths of a second, rounded up to a power of two.
        side.mtu = lime_                       ? 1020
                   : direction == SOAPY_SDR_TX ? 4096
                                               : std::exp2(std::ceil(std::log2(rateHz_ / 60)));
        return reinterpret_cast<Stream *>(&side);
    }
    size_t getStreamMTU(Stream *stream) const override { return reinterpret_cast<Side *>(stream)->mtu; }
    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &timeNs, long) override {
        std::generate_n(static_cast<float *>(buffers[0]), 2 * count, [&] { return noise_(random_); });
        timeNs = getHardwareTime("");
        now_ += count;
        return count;
    }
    int writeStream(Stream *stream, const void *const *, size_t count, int &, long long, long) override {
        return std::min(count, getStreamMTU(stream));
    }

private:
    struct Side {
        std::string antenna;
        std::map<std::string, double> gainsDb, stagesHz;
        size_t mtu = 0;
    };

    const bool lime_;
    mutable Side sides_[2];
    double rateHz_ = 1e6;
    long long now_ = 0;
    std::minstd_rand random_;
    std::uniform_real_distribution<float> noise_{-0.0025f, 0.0025f};
};

// Two channels have timestamps only if both streams ask for them.
class BladeRf : public Device {
public:
    BladeRf() : Device(true) {}

    size_t getNumChannels(int) const override { return 2; }
    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &args) override {
        stamped_ &= channels.size() == 1 || (args.count("meta") && args.at("meta") == "meta");
        return Device::setupStream(direction, format, channels, args);
    }
    // The driver passes whole milliseconds, and to the library 0 means for ever.
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        if (timeoutUs < 1000) SoapySDR::log(SOAPY_SDR_WARNING, "this write may wait for ever");
        return Device::writeStream(stream, buffers, count, flags, timeNs, timeoutUs);
    }
    long long getHardwareTime(const std::string &what) const override {
        return stamped_ * Device::getHardwareTime(what);
    }

private:
    bool stamped_ = true;
};

const SoapySDR::Registry bladerf(
    "bladerf",
    [](const Kwargs &) {
        return SoapySDR::KwargsList{{{"label", "bladeRF 2.0"}}};
    },
    [](const Kwargs &) -> SoapySDR::Device * { return new BladeRf; }, SOAPY_SDR_ABI_VERSION);

const SoapySDR::Registry lime(
    "lime",
    [](const Kwargs &) {
        return SoapySDR::KwargsList{{{"label", "LimeSDR Mini"}}};
    },
    [](const Kwargs &) -> SoapySDR::Device * { return new Device(true); }, SOAPY_SDR_ABI_VERSION);

// The search ignores serial=, and in older versions uri= too.
const SoapySDR::Registry pluto(
    "plutosdr",
    [](const Kwargs &) {
        return SoapySDR::KwargsList{{{"uri", "usb:1.4.5"}}, {{"uri", "usb:1.6.5"}}};
    },
    [](const Kwargs &) -> SoapySDR::Device * { return new Device(false); }, SOAPY_SDR_ABI_VERSION);

}  // namespace
