// Runs a device while its driver waits for it, so that a driver with callbacks can follow virtual time.
//
// SoapyHackRF and SoapyRTLSDR wait on a condition variable for the vendor's USB thread to call them back.
// This library is preloaded, takes the place of that one wait, and makes the callback from the waiting
// thread. Every other wait in the process goes to the C library.
#pragma once

#pragma GCC visibility push(default)
namespace cooplink {

class CallbackSource {
public:
    virtual ~CallbackSource();

    // Lets device time pass until a callback has been made, or the timeout. False if nothing is streaming.
    virtual bool serve(long timeoutUs) = 0;

    // Takes over the waits that the module holding `code` makes inside its object `context`.
    // False if the library has not been preloaded.
    bool takeOverWaits(const void *code, const void *context);
};

}  // namespace cooplink
#pragma GCC visibility pop
