// A B200's master clock, of which its sample rates are whole fractions.
#pragma once

#include <SoapySDR/Types.hpp>

namespace cooplink {

class MasterClock {
public:
    // With a `fixedHz` of 0, the clock moves to suit each rate that is asked for.
    explicit MasterClock(double fixedHz);

    // The rates that the present clock gives, rising. They are no limit to what may be asked for.
    SoapySDR::RangeList rates() const;
    // Gives the rate that results.
    double choose(double rateHz);

    // Two channels share the converter's interface, and get half of this each.
    static constexpr double mostHz = 61.44e6;

private:
    const bool fixed_;
    double hz_;
};

}  // namespace cooplink
