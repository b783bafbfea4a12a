// A connection to the emulator. docs/emulator.md describes the protocol. Every failure throws.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "samples.hpp"

namespace cooplink {

using WallClock = std::chrono::steady_clock;

struct Tuning {
    double rateHz;
    double rxFrequencyHz;
    double txFrequencyHz;
};

struct Welcome {
    double rateHz;
    double frequencyHz;
    uint32_t rxAntennas;
    uint32_t txAntennas;
    uint32_t realTime;
    uint32_t timed;
    uint32_t latencySamples;
    uint32_t horizonSamples;
};

struct Block {
    int64_t time = 0;
    size_t count = 0;
    Channels antennas;
};

class Link {
public:
    // Takes a station, or with no name becomes a controller.
    Link(const std::string &address, const std::string &station);
    // Leaves in good order, so that what is queued is still sent.
    ~Link();
    Link(const Link &) = delete;
    Link &operator=(const Link &) = delete;

    const Welcome &welcome() const { return welcome_; }
    // For a controller: the emulator's state, as JSON.
    std::string state();

    void tune(const Tuning &tuning);
    // Asks for a block and waits for it. False if the deadline or a signal comes first.
    bool next(Block &block, WallClock::time_point deadline);
    // Channels that the station has no antenna for go nowhere, and nor do zeros at either end.
    void transmit(int64_t time, const Channels &channels);
    void cancel(int64_t time);
    // Whether the emulator has dropped a burst since this was last asked.
    bool takeLate();

private:
    enum class Kind : uint32_t;

    struct Socket {
        int descriptor = -1;
        ~Socket();
    };

    void connect();
    void begin(Kind kind);
    void put(const void *bytes, size_t count);
    template <typename Value>
    void put(const Value &value) {
        put(&value, sizeof value);
    }
    void send();
    bool receive(WallClock::time_point deadline);
    void expect(Kind kind);
    void take(void *bytes, size_t count);
    [[noreturn]] void fail(const std::string &why);

    std::string address_;
    Socket socket_;
    bool seated_ = false;
    bool asked_ = false;
    bool late_ = false;
    Welcome welcome_{};
    std::vector<char> out_;
    // The frame that is coming in, how much of it has come, and how much has been taken.
    std::vector<char> in_;
    size_t filled_ = 0;
    size_t taken_ = 0;
    Kind kind_{};
    size_t frameBytes_ = 0;
};

}  // namespace cooplink
