#include "options.hpp"

#include <charconv>
#include <limits>
#include <stdexcept>

namespace cooplink {
namespace {

double parse(const std::string &key, const std::string &text, long least, long most) {
    double value = 0;
    const char *end = text.data() + text.size();
    const auto result = std::from_chars(text.data(), end, value);
    if (result.ec != std::errc() || result.ptr != end || !(value >= least && value <= most)) {
        throw std::invalid_argument(key + " is \"" + text + "\", but it accepts " + std::to_string(least) +
                                    " to " + std::to_string(most));
    }
    return value;
}

uint64_t parseSeed(const std::string &text) {
    uint64_t seed = 0;
    const char *end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, seed);
    if (error == std::errc() && stop == end) return seed;
    throw std::invalid_argument("seed is \"" + text + "\", but it accepts a whole number of up to 64 bits");
}

}  // namespace

std::string textArgument(const SoapySDR::Kwargs &args, const std::string &key, const std::string &otherwise) {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

double numberArgument(const SoapySDR::Kwargs &args, const std::string &key, double otherwise, long least,
                      long most) {
    return args.count(key) ? parse(key, args.at(key), least, most) : otherwise;
}

Options::Options(const SoapySDR::Kwargs &args)
    : Options(findProfile(textArgument(args, "profile", defaultProfile)), args) {}

Options::Options(const Profile &kind, const SoapySDR::Kwargs &args)
    : profile(kind),
      emulator(textArgument(args, "emulator", "")),
      node(textArgument(args, "node", defaultNode)),
      serial(textArgument(args, "serial", "1")),
      seed(parseSeed(textArgument(args, "seed", "1"))),
      stallAfterS(
          numberArgument(args, "stall_after_ms", std::numeric_limits<double>::infinity(), 0, 1'000'000'000) /
          1e3),
      holdUpS(numberArgument(args, "hold_up_ms", 0, 0, 10'000) / 1e3),
      holdUpEveryS(numberArgument(args, "hold_up_every_ms", 1000, 1, 1'000'000'000) / 1e3),
      masterClockHz(numberArgument(args, "master_clock_rate", 0, 5'000'000, 61'440'000)),
      rxBuffers(numberArgument(args, "num_recv_frames", profile.buffers, 2, 1024)) {
    if (node.empty())
        throw std::invalid_argument("node is empty, but it accepts a station's name, such as dest");
    if (holdUpS >= holdUpEveryS) throw std::invalid_argument("hold_up_ms must be less than hold_up_every_ms");
    const std::string range = textArgument(args, "turnaround_ms", "10:40");
    const size_t colon = range.find(':');
    leastTurnaroundS = parse("turnaround_ms", range.substr(0, colon), 0, 2000) / 1e3;
    mostTurnaroundS = colon == std::string::npos
                          ? leastTurnaroundS
                          : parse("turnaround_ms", range.substr(colon + 1), 0, 2000) / 1e3;
    if (mostTurnaroundS < leastTurnaroundS) {
        throw std::invalid_argument("turnaround_ms is " + range +
                                    ", but it accepts LEAST:MOST, in that order");
    }
}

}  // namespace cooplink
