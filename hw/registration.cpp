// Makes the module known to SoapySDR as driver=cooplink. Neither finding nor opening touches the network.
#include <SoapySDR/Registry.hpp>

#include "device.hpp"

namespace cooplink {
namespace {

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    // A search by some other driver's keys, such as type=b200, is not for this one.
    if (!args.empty() && !args.count("driver") && !args.count("profile")) return {};
    const int units = numberArgument(args, "units", 1, 1, 16);
    SoapySDR::KwargsList found;
    for (int unit = 1; unit <= units; ++unit) {
        // SoapySDR shares devices whose entries are equal, so each entry repeats every argument.
        SoapySDR::Kwargs entry = args;
        entry["serial"] = std::to_string(unit);
        entry["label"] = "emulated " + textArgument(args, "profile", defaultProfile) + " #" + entry["serial"];
        if (textArgument(args, "serial", entry["serial"]) == entry["serial"]) found.push_back(entry);
    }
    return found;
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Device(args); }

const SoapySDR::Registry registry("cooplink", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
}  // namespace cooplink
