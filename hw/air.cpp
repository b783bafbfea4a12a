#include "air.hpp"

#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace cooplink {
namespace {

// The emulator's resampler holds back this many samples of the lower rate, in and out together.
constexpr double resamplerLag = 64;
// In virtual time, a call that the other nodes hold up this long gives a timeout all the same.
constexpr std::chrono::seconds mostHoldUp(15);
constexpr std::chrono::seconds mostStartWait(120);
constexpr long mostTimeoutUs = 1'000'000'000;
// With no emulator, each of I and Q has this much noise.
constexpr float ownNoiseRms = 0.02f;

// Nodes that share a seed must not share their draws.
std::mt19937 generatorFor(const Options &options) {
    std::vector<unsigned> words(options.node.begin(), options.node.end());
    words.insert(words.end(), {unsigned(options.seed), unsigned(options.seed >> 32)});
    std::seed_seq sequence(words.begin(), words.end());
    return std::mt19937(sequence);
}

}  // namespace

Air::Air(const Options &options, Receiver &receiver, const Tuning &tuning)
    : options_(options), receiver_(receiver), tuning_(tuning), random_(generatorFor(options)) {}

void Air::tune(const Tuning &tuning) {
    if (tuning.rateHz != tuning_.rateHz) {
        link_.reset();
        running_ = false;
    }
    tuning_ = tuning;
    if (link_) link_->tune(tuning_);
}

bool Air::isVirtual() const {
    if (link_ || options_.emulator.empty()) return !isRealTime();
    try {
        return Link(options_.emulator, "").state().find(R"("real_time":false)") != std::string::npos;
    } catch (const std::runtime_error &) {
        return false;
    }
}

void Air::join() {
    if (options_.emulator.empty()) {
        SoapySDR::log(SOAPY_SDR_INFO,
                      "cooplink: with no emulator= argument, the device hears only its own noise");
        return;
    }
    link_.emplace(options_.emulator, options_.node);
    link_->tune(tuning_);
    const double ratio = tuning_.rateHz / link_->welcome().rateHz;
    latency_ = std::ceil(link_->welcome().latencySamples * ratio + resamplerLag * std::max(ratio, 1.0));
}

void Air::catchUp() {
    if (!running_) {
        join();
        if (!link_ || link_->next(block_, WallClock::now() + mostStartWait)) {
            now_ = block_.time + block_.count;
        } else {
            throw std::runtime_error("the emulator at " + options_.emulator + " has not started its time");
        }
        running_ = true;
        if (receiver_.isOn()) receiver_.start(now_, tuning_.rateHz);
    }
    while (isRealTime() && advance(WallClock::now())) {
    }
}

bool Air::advance(WallClock::time_point deadline) {
    if (!link_) {
        std::normal_distribution<float> noise(0, ownNoiseRms);
        block_.time = now_;
        block_.count = step();
        block_.antennas.resize(receiver_.isOn() ? options_.profile.rx.channels : 0);
        for (auto &samples : block_.antennas) {
            samples.resize(block_.count);
            std::generate(samples.begin(), samples.end(),
                          [&] { return Sample{noise(random_), noise(random_)}; });
        }
    } else if (!link_->next(block_, deadline)) {
        return false;
    }
    now_ = block_.time + block_.count;
    receiver_.hear(block_);
    return true;
}

Deadline Air::after(long timeoutUs) const {
    const std::chrono::microseconds timeout(std::clamp(timeoutUs, 0L, mostTimeoutUs));
    if (isRealTime()) return {INT64_MAX, WallClock::now() + timeout};
    return {now_ + samples(timeout.count() / 1e6), WallClock::now() + mostHoldUp};
}

bool Air::waitUntil(const Deadline &deadline, const std::function<bool()> &done) {
    while (!done()) {
        if (now_ >= deadline.time || !advance(deadline.wall)) return false;
    }
    return true;
}

int64_t Air::samples(double seconds) const { return std::llround(seconds * tuning_.rateHz); }

int64_t Air::turnaround() {
    const double share = random_() / (random_.max() + 1.0);
    return samples(options_.leastTurnaroundS +
                   share * (options_.mostTurnaroundS - options_.leastTurnaroundS));
}

long long Air::toNs(int64_t time) const { return SoapySDR::ticksToTimeNs(time, tuning_.rateHz) + originNs_; }

int64_t Air::fromNs(long long timeNs) const {
    // The emulator takes no time further off, and it is as good as never.
    constexpr long long farthestNs = 10'000'000'000'000'000;
    return SoapySDR::timeNsToTicks(
        std::clamp(timeNs, originNs_ - farthestNs, originNs_ + farthestNs) - originNs_, tuning_.rateHz);
}

void Air::setNs(long long timeNs) { originNs_ += timeNs - toNs(now_); }

void Air::transmit(int64_t time, const Channels &channels) {
    if (link_) link_->transmit(time, channels);
}

void Air::cancel(int64_t time) {
    if (link_) link_->cancel(time);
}

}  // namespace cooplink
