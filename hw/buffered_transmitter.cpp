#include <SoapySDR/Errors.h>

#include <algorithm>
#include <utility>

#include "hackrf_buffers.hpp"
#include "transmitter.hpp"

namespace cooplink {

using hackrf::deviceBuffer;
using hackrf::transfers;

void BufferedTransmitter::start() {
    if (origin_) return;
    origin_ = air_.earliest() + air_.turnaround();
    transfer_ = transfers;
    underflow_ = true;
}

void BufferedTransmitter::stop() {
    if (std::exchange(origin_, std::nullopt)) air_.cancel(air_.now());
}

int64_t BufferedTransmitter::waiting() const {
    if (!origin_) return 0;
    // Each transfer that ends is filled again, and goes to the back of the four.
    const int64_t ended = std::max<int64_t>(air_.now() - *origin_, 0) / profile_.mtu;
    return transfer_ - transfers - ended;
}

void BufferedTransmitter::noticeUnderflow() {
    const int64_t missed = std::max<int64_t>(-waiting(), 0);
    transfer_ += missed;
    underflow_ |= air_.takeLate() || missed > 0;
}

int BufferedTransmitter::write(const Write &write, const Deadline &deadline) {
    if (!air_.waitUntil(deadline, [this] { return waiting() < int64_t(profile_.buffers); })) {
        return SOAPY_SDR_TIMEOUT;
    }
    auto &samples = filling_[0];
    const size_t count = std::min(write.count, profile_.mtu - samples.size());
    synthesise(profile_, write.format, write.buffers[0], count, samples);
    if (samples.size() == profile_.mtu) {
        noticeUnderflow();
        air_.transmit(*origin_ + deviceBuffer + transfer_ * profile_.mtu, filling_);
        ++transfer_;
        samples.clear();
    }
    return count;
}

std::optional<Status> BufferedTransmitter::status() {
    noticeUnderflow();
    if (!std::exchange(underflow_, false)) return std::nullopt;
    return Status{SOAPY_SDR_UNDERFLOW, 0, 0};
}

}  // namespace cooplink
