#include "receiver.hpp"

#include <algorithm>
#include <utility>

namespace cooplink {

void Receiver::start(int64_t time, double rateHz) {
    ring_.resize(front() && front()->read > 0 ? 1 : 0);
    filling_ = {time, Channels(options_.profile.rx.channels)};
    next_ = time;
    rateHz_ = rateHz;
}

void Receiver::hear(const Block &block) {
    if (!next_) return;
    if (block.time > *next_) {
        filling_ = {block.time, Channels(filling_.channels.size()), 0, true};
        next_ = block.time;
    }
    const size_t mtu = options_.profile.mtu;
    // A block arrives all at once, where a radio's samples trickle in, so the ring must hold a few.
    const size_t capacity = std::max(options_.rxBuffers, 3 * block.count / mtu);
    for (size_t at = *next_ - block.time; at < block.count; at = *next_ - block.time) {
        const size_t count = std::min(block.count - at, mtu - filling_.channels[0].size());
        for (size_t channel = 0; channel < filling_.channels.size(); ++channel) {
            auto &samples = filling_.channels[channel];
            samples.resize(samples.size() + count);
            if (channel >= block.antennas.size()) continue;
            const Sample *first = block.antennas[channel].data() + at;
            std::transform(first, first + count, samples.end() - count,
                           [gain = gain_(channel)](Sample sample) { return sample * gain; });
        }
        *next_ += count;
        if (filling_.channels[0].size() == mtu) finishPacket(capacity);
    }
}

void Receiver::finishPacket(size_t capacity) {
    heardS_ += options_.profile.mtu / rateHz_;
    if (ring_.size() >= capacity && options_.profile.overwrites) {
        ring_.clear();
        filling_.afterGap = true;
    }
    const bool lost = ring_.size() >= capacity || heardS_ > options_.stallAfterS;
    if (!lost) ring_.push_back(std::exchange(filling_, {0, std::move(spare_)}));
    filling_.time = *next_;
    filling_.afterGap = lost;
    filling_.channels.resize(options_.profile.rx.channels);
    for (auto &samples : filling_.channels) samples.clear();
}

Receiver::Packet *Receiver::front() {
    if (!ring_.empty() && ring_.front().read == options_.profile.mtu) {
        spare_ = std::move(ring_.front().channels);
        ring_.pop_front();
    }
    return ring_.empty() ? nullptr : &ring_.front();
}

}  // namespace cooplink
