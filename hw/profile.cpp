#include "profile.hpp"

#include <SoapySDR/Formats.h>

#include <stdexcept>

namespace cooplink {
namespace {

Profile hackrf() {
    Profile it;
    it.name = "hackrf";
    it.imitates = "HackRF One";
    it.rx = {1, {"TX/RX"}, {{"LNA", {0, 40, 8}, 16}, {"AMP", {0, 14, 14}, 0}, {"VGA", {0, 62, 2}, 16}}};
    it.tx = {1, {"TX/RX"}, {{"VGA", {0, 47, 1}, 0}, {"AMP", {0, 14, 14}, 0}}};
    it.nativeFormat = SOAPY_SDR_CS8;
    it.codes = 128;
    it.wraps = true;
    it.hasHackrfGains = true;
    it.dcOffset = {0.015f, -0.01f};
    it.mtu = 131072;
    it.buffers = 15;
    it.overwrites = true;
    for (int megahertz = 1; megahertz <= 20; ++megahertz) {
        it.ratesHz.emplace_back(megahertz * 1e6, megahertz * 1e6);
    }
    for (double megahertz : {1.75, 2.5, 3.5, 5., 5.5, 6., 7., 8., 9., 10., 12., 14., 15., 20., 24., 28.}) {
        it.bandwidthsHz.emplace_back(megahertz * 1e6, megahertz * 1e6);
    }
    it.frequenciesHz = {0, 7.25e9};
    it.tuningStages = {"RF"};
    return it;
}

Profile b210() {
    Profile it;
    it.name = "b210";
    it.imitates = "USRP B210";
    it.rx = {2, {"RX2", "TX/RX"}, {{"PGA", {0, 76, 1}, 38}}};
    it.tx = {2, {"TX/RX"}, {{"PGA", {0, 89.75, 0.25}, 0}}};
    it.fullDuplex = true;
    it.timestamps = Timestamps::exact;
    it.nativeFormat = SOAPY_SDR_CS16;
    it.codes = 2048;
    it.mtu = 2040;
    it.buffers = 16;
    it.ratesHz = {{62.5e3, 61.44e6}};
    it.hasMasterClock = true;
    it.bandwidthsHz = {{200e3, 56e6}};
    it.frequenciesHz = {70e6, 6e9};
    it.tuningStages = {"RF", "BB"};
    it.clockSources = {"internal", "external"};
    it.timeSources = {"none", "internal", "external"};
    return it;
}

Profile rtlsdr() {
    Profile it;
    it.name = "rtlsdr";
    it.imitates = "RTL-SDR with an R820T tuner";
    it.rx = {1, {"RX"}, {{"TUNER", {0, 49.6}, 30}}};
    it.timestamps = Timestamps::doubled;
    it.nativeFormat = SOAPY_SDR_CS8;
    it.codes = 128;
    // The driver takes 127.4 from codes that centre on 127.5.
    it.dcOffset = {0.1f / 128, 0.1f / 128};
    it.mtu = 131072;
    it.buffers = 15;
    it.overwrites = true;
    it.ratesHz = {{225001, 300000}, {900001, 3.2e6}};
    it.bandwidthsHz = {{0, 8e6}};
    it.frequenciesHz = {24e6, 1764e6};
    it.tuningStages = {"RF"};
    it.timeSources = {"sw_ticks"};
    return it;
}

}  // namespace

const Profile &findProfile(const std::string &name) {
    static const Profile profiles[] = {hackrf(), b210(), rtlsdr()};
    for (const Profile &profile : profiles) {
        if (profile.name == name) return profile;
    }
    throw std::invalid_argument("profile is \"" + name + "\", but it accepts hackrf, b210 or rtlsdr");
}

}  // namespace cooplink
