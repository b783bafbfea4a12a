#include "master_clock.hpp"

#include <algorithm>
#include <cmath>

namespace cooplink {
namespace {

constexpr double initialHz = 16e6;
constexpr double leastHz = 5e6;
constexpr int mostDivisor = 512;

}  // namespace

MasterClock::MasterClock(double fixedHz) : fixed_(fixedHz > 0), hz_(fixed_ ? fixedHz : initialHz) {}

SoapySDR::RangeList MasterClock::rates() const {
    SoapySDR::RangeList rates;
    // One filter divides by up to 128, and two more by 2 each.
    for (int divisor = mostDivisor; divisor > 0; divisor -= divisor > 256 ? 4 : divisor > 128 ? 2 : 1) {
        rates.emplace_back(hz_ / divisor, hz_ / divisor);
    }
    return rates;
}

double MasterClock::choose(double rateHz) {
    if (!fixed_) {
        // UHD takes the highest power of two that fits, but does not bother with 2 itself.
        const double multiple = std::exp2(std::floor(std::log2(mostHz / rateHz)));
        hz_ = multiple == 2 && rateHz >= leastHz ? rateHz : rateHz * multiple;
    }
    const SoapySDR::RangeList listed = rates();
    const auto nearer = [=](const SoapySDR::Range &one, const SoapySDR::Range &other) {
        return std::abs(one.minimum() - rateHz) < std::abs(other.minimum() - rateHz);
    };
    return std::min_element(listed.begin(), listed.end(), nearer)->minimum();
}

}  // namespace cooplink
