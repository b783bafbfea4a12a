// The device's antenna and its clock, which counts samples at the device's rate.
//
// There is no thread behind it. In virtual time the clock moves only while the application waits in the
// driver, so a loaded machine changes nothing. In real time each call first takes in what has arrived.
#pragma once

#include <functional>
#include <optional>
#include <random>

#include "link.hpp"
#include "options.hpp"
#include "receiver.hpp"

namespace cooplink {

// When a call gives up, on the device's clock and on the wall's.
struct Deadline {
    int64_t time;
    WallClock::time_point wall;
};

class Air {
public:
    Air(const Options &options, Receiver &receiver, const Tuning &tuning);

    // A new rate starts the clock afresh.
    void tune(const Tuning &tuning);
    // Whether the emulator can be reached, and waits for its nodes.
    bool isVirtual() const;

    // Brings the clock up to date. The first call joins the emulator, and waits for its time to start.
    void catchUp();
    Deadline after(long timeoutUs) const;
    // Lets time pass until `done`, and says whether it came to that.
    bool waitUntil(const Deadline &deadline, const std::function<bool()> &done);

    int64_t now() const { return now_; }
    // The first time that samples handed over now can still reach.
    int64_t earliest() const { return now_ + latency_; }
    // The most that the clock moves in one step.
    int64_t step() const { return samples(2e-3) + 1; }
    int64_t samples(double seconds) const;
    double rateHz() const { return tuning_.rateHz; }
    // A fresh draw of the time that the device takes to change direction.
    int64_t turnaround();

    // Device time in nanoseconds, to and from the sample count.
    long long toNs(int64_t time) const;
    int64_t fromNs(long long timeNs) const;
    void setNs(long long timeNs);

    void transmit(int64_t time, const Channels &channels);
    void cancel(int64_t time);
    bool takeLate() { return link_ && link_->takeLate(); }

private:
    void join();
    bool advance(WallClock::time_point deadline);
    bool isRealTime() const { return link_ && link_->welcome().realTime; }

    const Options &options_;
    Receiver &receiver_;
    Tuning tuning_;
    std::optional<Link> link_;
    bool running_ = false;
    int64_t now_ = 0;
    int64_t latency_ = 0;
    long long originNs_ = 0;
    Block block_;
    std::mt19937 random_;
};

}  // namespace cooplink
