// The driver's receive buffers: samples gather into whole MTUs, which wait in a ring of fixed size.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <optional>

#include "link.hpp"
#include "options.hpp"

namespace cooplink {

class Receiver {
public:
    struct Packet {
        int64_t time = 0;
        Channels channels;
        // How much of it the application has had.
        size_t read = 0;
        // Samples were lost before it, and the application has not been told.
        bool afterGap = false;
    };

    // A channel's present gain, as a factor. It acts on samples as they are heard, not as they are read.
    using Gain = std::function<float(size_t channel)>;

    Receiver(const Options &options, Gain gain) : options_(options), gain_(std::move(gain)) {}

    // Listens from `time` on. Only a packet that was partly read survives from before.
    void start(int64_t time, double rateHz);
    void stop() { next_.reset(); }
    // Stops, and forgets even a packet that was partly read.
    void clear() { stop(), ring_.clear(); }
    bool isOn() const { return next_.has_value(); }

    void hear(const Block &block);

    // The oldest packet that has something left to read, if any.
    Packet *front();

private:
    void finishPacket(size_t capacity);

    const Options &options_;
    const Gain gain_;
    // The time of the next sample wanted.
    std::optional<int64_t> next_;
    double rateHz_ = 1;
    double heardS_ = 0;
    Packet filling_;
    std::deque<Packet> ring_;
    Channels spare_;
};

}  // namespace cooplink
