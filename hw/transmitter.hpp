// The two ways in which a driver turns writes into signal.
#pragma once

#include <deque>
#include <optional>

#include "air.hpp"

namespace cooplink {

// One call of writeStream.
struct Write {
    const void *const *buffers;
    const std::vector<size_t> &channels;
    Format format;
    size_t count;
    std::optional<int64_t> time;
    bool endsBurst;
};

// What readStreamStatus gives.
struct Status {
    int code;
    int flags;
    int64_t time;
};

class Transmitter {
public:
    virtual ~Transmitter() = default;

    virtual void start() {}
    virtual void stop() {}
    // Whether the host holds nothing more for the device, which is not to say that all has been sent.
    virtual bool isDrained() const { return true; }
    // Gives the count taken, or an error code.
    virtual int write(const Write &write, const Deadline &deadline) = 0;
    virtual std::optional<Status> status() = 0;
};

// A HackRF's. Only whole buffers leave, one after another, and times and end flags mean nothing.
// Four transfers are always under way: they start as zeros, and are lost when it stops.
class BufferedTransmitter : public Transmitter {
public:
    BufferedTransmitter(const Profile &profile, Air &air) : profile_(profile), air_(air), filling_(1) {}

    void start() override;
    void stop() override;
    bool isDrained() const override { return waiting() <= 0; }
    int write(const Write &write, const Deadline &deadline) override;
    std::optional<Status> status() override;

private:
    // The buffers in the ring; negative when transfers have found it empty.
    int64_t waiting() const;
    void noticeUnderflow();

    const Profile &profile_;
    Air &air_;
    // When the first transfer starts, while it runs.
    std::optional<int64_t> origin_;
    // Which transfer the next buffer goes in.
    int64_t transfer_ = 0;
    bool underflow_ = false;
    Channels filling_;
};

// A USRP's. A burst starts at its time and runs to its end flag. Faults come only as status.
class TimedTransmitter : public Transmitter {
public:
    // `dropsWholeBursts` is the stream argument underflow_policy=next_burst.
    TimedTransmitter(const Profile &profile, Air &air, bool dropsWholeBursts)
        : profile_(profile), air_(air), dropsWholeBursts_(dropsWholeBursts), samples_(profile.tx.channels) {}

    int write(const Write &write, const Deadline &deadline) override;
    std::optional<Status> status() override;

private:
    enum class State { idle, sending, dropping };

    // Returns how many samples at the start of the write are lost.
    size_t beginBurst(const Write &write);
    void endBurst();
    void send(const Write &write, size_t lost, size_t count);
    void noticeUnderflow(int64_t reach);
    void report(int code, int flags, int64_t time);
    size_t room();

    const Profile &profile_;
    Air &air_;
    const bool dropsWholeBursts_;
    State state_ = State::idle;
    // The times of the present burst's first sample, and of the next sample.
    int64_t burstStart_ = 0;
    int64_t next_ = 0;
    // The start and end of each stretch that the device still holds.
    std::deque<std::pair<int64_t, int64_t>> queued_;
    std::deque<Status> reports_;
    Channels samples_;
};

}  // namespace cooplink
