#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <algorithm>

#include "transmitter.hpp"

namespace cooplink {
namespace {

// The front end takes this long to settle at the start of a burst.
constexpr double settlingS = 20e-6;
constexpr size_t mostReports = 1000;

}  // namespace

int TimedTransmitter::write(const Write &write, const Deadline &deadline) {
    if (write.count == 0) {
        if (write.endsBurst) endBurst();
        return SOAPY_SDR_TIMEOUT;
    }
    if (!air_.waitUntil(deadline, [&] { return room() >= std::min(write.count, profile_.mtu); })) {
        return SOAPY_SDR_TIMEOUT;
    }
    const size_t count = std::min(write.count, room());
    noticeUnderflow(air_.earliest());
    // The device looks at a time only when it is idle.
    const size_t lost = state_ == State::idle ? beginBurst(write) : 0;
    if (state_ == State::sending && count > lost) send(write, lost, count);
    if (write.endsBurst && count == write.count) endBurst();
    return count;
}

size_t TimedTransmitter::beginBurst(const Write &write) {
    const int64_t free = std::max(next_, air_.earliest());
    const bool late = write.time && *write.time < free;
    if (late) report(SOAPY_SDR_TIME_ERROR, 0, air_.now());
    state_ = late && dropsWholeBursts_ ? State::dropping : State::sending;
    if (state_ == State::dropping) return 0;
    // Unless told otherwise it drops only the late packet, and sends the rest of the burst at once.
    burstStart_ = next_ = write.time && !late ? *write.time : std::max(next_, air_.earliest() + air_.step());
    return late ? profile_.mtu : 0;
}

void TimedTransmitter::endBurst() {
    if (state_ == State::sending) report(0, SOAPY_SDR_END_BURST, next_);
    state_ = State::idle;
}

void TimedTransmitter::send(const Write &write, size_t lost, size_t count) {
    const int64_t settling = air_.samples(settlingS);
    for (auto &samples : samples_) samples.assign(count - lost, Sample());
    for (size_t index = 0; index < write.channels.size(); ++index) {
        auto &samples = samples_[write.channels[index]];
        samples.clear();
        synthesise(profile_, write.format, write.buffers[index], count, samples);
        samples.erase(samples.begin(), samples.begin() + lost);
        for (int64_t n = 0, age = next_ - burstStart_; age < settling && n < int64_t(samples.size());
             ++n, ++age) {
            const float settled = float(age) / settling;
            samples[n] *= std::polar(settled, 2 * (1 - settled));
        }
    }
    air_.transmit(next_, samples_);
    queued_.emplace_back(next_, next_ + count - lost);
    next_ += count - lost;
}

void TimedTransmitter::noticeUnderflow(int64_t reach) {
    if (state_ != State::sending || next_ >= reach) return;
    report(SOAPY_SDR_UNDERFLOW, 0, std::min(next_, air_.now()));
    state_ = dropsWholeBursts_ ? State::dropping : State::idle;
}

void TimedTransmitter::report(int code, int flags, int64_t time) {
    if (reports_.size() == mostReports) reports_.pop_front();
    const auto later =
        std::find_if(reports_.begin(), reports_.end(), [=](const Status &it) { return it.time > time; });
    reports_.insert(later, {code, flags | SOAPY_SDR_HAS_TIME, time});
}

size_t TimedTransmitter::room() {
    while (!queued_.empty() && queued_.front().second <= air_.earliest()) queued_.pop_front();
    // The clock moves in steps, where a radio's moves smoothly, so the queue must span a few.
    int64_t free = std::max<int64_t>(profile_.buffers * profile_.mtu, 3 * air_.step());
    for (const auto &[start, end] : queued_) free -= end - std::max(start, air_.earliest());
    return std::max<int64_t>(free, 0);
}

std::optional<Status> TimedTransmitter::status() {
    noticeUnderflow(air_.now());
    if (air_.takeLate()) report(SOAPY_SDR_TIME_ERROR, 0, air_.now());
    if (reports_.empty() || reports_.front().time > air_.now()) return std::nullopt;
    const Status oldest = reports_.front();
    reports_.pop_front();
    return oldest;
}

}  // namespace cooplink
