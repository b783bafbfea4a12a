#include <SoapySDR/Formats.hpp>
#include <algorithm>
#include <stdexcept>
#include <thread>
#include <utility>

#include "device.hpp"

namespace cooplink {

std::string Device::getNativeStreamFormat(int, size_t, double &fullScale) const {
    fullScale = profile_.nativeFormat == SOAPY_SDR_CS8 ? 128 : 32768;
    return profile_.nativeFormat;
}

SoapySDR::ArgInfoList Device::getStreamArgsInfo(int direction, size_t) const {
    if (direction != SOAPY_SDR_TX || profile_.timestamps != Timestamps::exact) return {};
    SoapySDR::ArgInfo policy;
    policy.key = "underflow_policy";
    policy.value = "next_packet";
    policy.type = SoapySDR::ArgInfo::STRING;
    policy.description = "Where sending resumes after a late packet or an underflow.";
    policy.options = {"next_packet", "next_burst"};
    return {policy};
}

SoapySDR::Stream *Device::setupStream(int direction, const std::string &format,
                                      const std::vector<size_t> &channels, const Kwargs &args) {
    const std::lock_guard lock(mutex_);
    Direction &own = directions_[direction == SOAPY_SDR_RX];
    const std::vector<size_t> wanted = channels.empty() ? std::vector<size_t>{0} : channels;
    const size_t opposite = directions_[direction != SOAPY_SDR_RX].streamed.size();
    if (!own.streamed.empty()) throw std::runtime_error("that direction has a stream already");
    if (wanted.size() > own.settings.size() ||
        *std::max_element(wanted.begin(), wanted.end()) >= own.settings.size()) {
        throw std::invalid_argument(profile_.name + " has " + std::to_string(own.settings.size()) +
                                    " channels in that direction");
    }
    if (opposite > 0 && opposite != wanted.size()) {
        throw std::runtime_error("2 RX with 1 TX, and 1 RX with 2 TX, are not possible");
    }
    if (wanted.size() * air_.rateHz() > MasterClock::mostHz) {
        throw std::runtime_error("two channels are not possible above 30.72 Msps");
    }
    own.format = findFormat(format);
    own.streamed = wanted;
    if (direction == SOAPY_SDR_RX) return reinterpret_cast<Stream *>(&own);
    if (profile_.timestamps == Timestamps::exact) {
        const bool wholeBursts = textArgument(args, "underflow_policy", "") == "next_burst";
        transmitter_ = std::make_unique<TimedTransmitter>(profile_, air_, wholeBursts);
    } else {
        transmitter_ = std::make_unique<BufferedTransmitter>(profile_, air_);
    }
    return reinterpret_cast<Stream *>(&own);
}

Device::Direction *Device::opened(Stream *stream, int direction) {
    Direction *own = &directions_[direction];
    return stream == reinterpret_cast<Stream *>(own) && !own->streamed.empty() ? own : nullptr;
}

void Device::closeStream(Stream *stream) {
    deactivateStream(stream, 0, 0);
    const std::lock_guard lock(mutex_);
    if (opened(stream, SOAPY_SDR_TX)) transmitter_.reset();
    reinterpret_cast<Direction *>(stream)->streamed.clear();
}

// A half-duplex device stops transmitting at once, whatever is still under way.
void Device::listen(int64_t time) {
    if (!profile_.fullDuplex && std::exchange(directions_[SOAPY_SDR_TX].active, false)) {
        transmitter_->stop();
        noteStop(SOAPY_SDR_RX);
        time += air_.turnaround();
    }
    receiver_.start(time, air_.rateHz());
}

void Device::speak() {
    if (!profile_.fullDuplex && receiver_.isOn()) {
        receiver_.stop();
        noteStop(SOAPY_SDR_TX);
    }
    transmitter_->start();
    directions_[SOAPY_SDR_TX].active = true;
}

// The device runs on while the call is held, so its receive buffers fill and its transmit queue drains.
void Device::waitForBus() {
    air_.catchUp();
    const int64_t period = air_.now() / air_.samples(options_.holdUpEveryS);
    if (options_.holdUpS == 0 || std::exchange(heldUpIn_, period) == period) return;
    const int64_t end = air_.now() + air_.samples(options_.holdUpS);
    air_.waitUntil(air_.after(2e6 * options_.holdUpS), [&] { return air_.now() >= end; });
}

int Device::activateStream(Stream *stream, int flags, long long timeNs, size_t) {
    const std::lock_guard lock(mutex_);
    const Direction *rx = opened(stream, SOAPY_SDR_RX);
    if (flags != 0 && profile_.timestamps == Timestamps::doubled) return SOAPY_SDR_NOT_SUPPORTED;
    const bool timed = (flags & SOAPY_SDR_HAS_TIME) && profile_.timestamps == Timestamps::exact;
    if (rx && rx->streamed.size() > 1 && !timed) {
        throw std::runtime_error("two channels start together only at a set time");
    }
    air_.catchUp();
    if (rx) {
        const int64_t start = timed ? air_.fromNs(timeNs) : air_.now();
        startedLate_ = start < air_.now();
        if (!startedLate_) listen(start);
    } else if (opened(stream, SOAPY_SDR_TX)) {
        speak();
    }
    return 0;
}

int Device::deactivateStream(Stream *stream, int, long long) {
    const std::lock_guard lock(mutex_);
    if (opened(stream, SOAPY_SDR_RX) && receiver_.isOn()) {
        receiver_.stop();
        noteStop(std::nullopt);
    } else if (opened(stream, SOAPY_SDR_TX) && std::exchange(directions_[SOAPY_SDR_TX].active, false)) {
        noteStop(std::nullopt);
        try {
            air_.catchUp();
            transmitter_->stop();
        } catch (const std::runtime_error &) {
            // The emulator has gone, and the transmission with it.
        }
    }
    return 0;
}

int Device::readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs,
                       long timeoutUs) {
    const std::lock_guard lock(mutex_);
    const Direction *rx = opened(stream, SOAPY_SDR_RX);
    if (!rx) return SOAPY_SDR_NOT_SUPPORTED;
    if (std::exchange(startedLate_, false)) return SOAPY_SDR_STREAM_ERROR;
    waitForBus();
    const Deadline deadline = air_.after(timeoutUs);
    if (!profile_.fullDuplex && directions_[SOAPY_SDR_TX].active) {
        if (!air_.waitUntil(deadline, [this] { return transmitter_->isDrained(); })) return SOAPY_SDR_TIMEOUT;
        listen(air_.now());
    }
    if (!air_.waitUntil(deadline, [this] { return receiver_.isOn() && receiver_.front(); }))
        return SOAPY_SDR_TIMEOUT;

    Receiver::Packet &packet = *receiver_.front();
    if (std::exchange(packet.afterGap, false)) return SOAPY_SDR_OVERFLOW;
    count = std::min(count, profile_.mtu - packet.read);
    for (size_t index = 0; index < rx->streamed.size(); ++index) {
        const Sample *samples = packet.channels[rx->streamed[index]].data() + packet.read;
        digitise(profile_, samples, count, rx->format, buffers[index]);
    }
    flags = 0;
    if (profile_.timestamps != Timestamps::none) {
        flags |= SOAPY_SDR_HAS_TIME;
        timeNs = stampNs(packet.time + packet.read);
    }
    packet.read += count;
    if (packet.read < profile_.mtu) flags |= SOAPY_SDR_MORE_FRAGMENTS;
    return count;
}

int Device::writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags,
                        long long timeNs, long timeoutUs) {
    const std::lock_guard lock(mutex_);
    const Direction *tx = opened(stream, SOAPY_SDR_TX);
    if (!tx) return SOAPY_SDR_NOT_SUPPORTED;
    polling_ = false;
    waitForBus();
    speak();
    const auto time = (flags & SOAPY_SDR_HAS_TIME) ? std::optional(air_.fromNs(timeNs)) : std::nullopt;
    const Write write{buffers, tx->streamed, tx->format, count, time, (flags & SOAPY_SDR_END_BURST) != 0};
    return transmitter_->write(write, air_.after(timeoutUs));
}

int Device::readStreamStatus(Stream *stream, size_t &channelMask, int &flags, long long &timeNs,
                             long timeoutUs) {
    std::unique_lock lock(mutex_);
    if (!opened(stream, SOAPY_SDR_TX)) return SOAPY_SDR_NOT_SUPPORTED;
    air_.catchUp();
    std::optional<Status> status;
    // While the receiver is on, its reader moves the clock, and waiting here would overflow it.
    const bool readerMovesTime = receiver_.isOn();
    if (!air_.waitUntil(air_.after(readerMovesTime ? 0 : timeoutUs),
                        [&] { return (status = transmitter_->status()).has_value(); })) {
        lock.unlock();
        if (readerMovesTime)
            std::this_thread::sleep_for(std::chrono::microseconds(std::min(timeoutUs, 1000L)));
        return SOAPY_SDR_TIMEOUT;
    }
    channelMask = 1;
    flags = status->flags;
    if (flags & SOAPY_SDR_HAS_TIME) timeNs = air_.toNs(status->time);
    return status->code;
}

long long Device::stampNs(int64_t time) const {
    return air_.toNs(profile_.timestamps == Timestamps::doubled ? 2 * time : time);
}

long long Device::getHardwareTime(const std::string &) const {
    if (profile_.timestamps == Timestamps::none) return 0;
    const std::lock_guard lock(mutex_);
    air_.catchUp();
    // An application that only asks the time, again and again, is waiting for it to pass.
    if (std::exchange(polling_, true) && !receiver_.isOn()) {
        air_.waitUntil(air_.after(1000), [start = air_.now(), this] { return air_.now() > start; });
    }
    return stampNs(air_.now());
}

void Device::setHardwareTime(long long timeNs, const std::string &) {
    if (profile_.timestamps != Timestamps::exact) return;
    const std::lock_guard lock(mutex_);
    air_.catchUp();
    air_.setNs(timeNs);
}

}  // namespace cooplink
