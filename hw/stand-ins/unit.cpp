#include "unit.hpp"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <sstream>

namespace cooplink {
namespace {

constexpr size_t mostSerialDigits = 32;
constexpr size_t mostRadios = 64;
// The converter's own noise in each of I and Q, in steps.
constexpr float converterNoiseRms = 0.5f;
// Noise is copied in pieces from random places in a table, since drawing it afresh is slower than the radio.
constexpr size_t noisePiece = 1024;
constexpr size_t noisePlaces = 1 << 16;

std::string variable(const char *name) {
    const char *value = std::getenv(name);
    return value ? value : "";
}

const std::vector<Sample> &noiseTable() {
    static const std::vector<Sample> table = [] {
        std::mt19937 random;
        std::normal_distribution<float> noise(0, converterNoiseRms);
        std::vector<Sample> samples(noisePlaces + noisePiece);
        for (Sample &sample : samples) sample = {noise(random), noise(random)};
        return samples;
    }();
    return table;
}

}  // namespace

std::vector<Listing> pluggedIn(const std::string &driver) {
    std::vector<Listing> found;
    std::istringstream entries(variable("COOPLINK_RADIOS"));
    for (std::string entry; found.size() < mostRadios && std::getline(entries, entry, ',');) {
        const size_t colon = entry.find(':');
        const size_t equals = entry.find('=');
        if (equals == std::string::npos || equals + 1 == entry.size() || colon > equals ||
            equals - colon - 1 > mostSerialDigits) {
            std::fprintf(
                stderr,
                "stand-in: COOPLINK_RADIOS has \"%.80s\", but it accepts DRIVER:SERIAL=STATION, with a "
                "serial of up to 32 digits\n",
                entry.c_str());
        } else if (entry.substr(0, colon) == driver) {
            found.push_back({entry.substr(colon + 1, equals - colon - 1), entry.substr(equals + 1)});
        }
    }
    return found;
}

// The claim is a name bound in the abstract socket namespace, which the kernel frees when its holder dies.
Claim::Claim(const std::string &radio) {
    const std::string emulator = variable("COOPLINK_EMULATOR");
    if (emulator.empty()) return;
    sockaddr_un address{AF_UNIX, {}};
    ("cooplink " + radio + " " + emulator).copy(address.sun_path + 1, sizeof address.sun_path - 1);
    socket_ = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    held_ = bind(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0 || errno != EADDRINUSE;
}

Claim::~Claim() {
    if (socket_ >= 0) close(socket_);
}

Unit::Unit(const Profile &kind, const Listing &listing, const Tuning &initial)
    : profile(kind),
      options(profile, {{"emulator", variable("COOPLINK_EMULATOR")},
                        {"node", listing.station},
                        {"serial", listing.serial}}),
      claim(kind.name + ":" + listing.serial),
      tuning(initial),
      receiver(options, [this](size_t channel) { return amplitude(rxLevelDb(channel)); }),
      air(options, receiver, initial),
      random_(std::hash<std::string>()(listing.station)) {}

bool Unit::attempt(const std::function<void()> &work) {
    try {
        if (!unplugged_) work();
    } catch (const std::exception &error) {
        std::fprintf(stderr, "stand-in %s: %s\n", profile.name.c_str(), error.what());
        unplugged_ = true;
    }
    return !unplugged_;
}

bool Unit::retune() {
    return attempt([this] { air.tune(tuning); });
}

void Unit::convert(Sample *samples, size_t count, Format format, void *to) {
    const float step = 1.0f / profile.codes;
    for (size_t start = 0; start < count; start += noisePiece) {
        const Sample *noise = noiseTable().data() + random_() % noisePlaces;
        Sample *piece = samples + start;
        for (size_t n = 0; n < std::min(noisePiece, count - start); ++n) piece[n] += noise[n] * step;
    }
    digitise(profile, samples, count, format, to);
}

}  // namespace cooplink
