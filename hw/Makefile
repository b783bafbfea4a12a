# The SoapySDR module whose antenna is cooplink's emulator. Put build/ in SOAPY_SDR_PLUGIN_PATH to use it.
# `make stand-ins` fetches Debian's modules for three real radios, and builds what they run over.

BUILD ?= build
CXXFLAGS ?= -O2
PKG_CONFIG ?= pkg-config

ifneq ($(MAKECMDGOALS),clean)
ifneq ($(shell $(PKG_CONFIG) --atleast-version=0.8 SoapySDR && echo found),found)
$(error SoapySDR 0.8 or later is needed. On Debian: apt-get install libsoapysdr-dev pkg-config)
endif
endif

FLAGS := -std=c++17 -fPIC -fvisibility=hidden -pthread -ftree-vectorize -fno-trapping-math \
         -Wall -Wextra -Werror $(shell $(PKG_CONFIG) --silence-errors --cflags SoapySDR)
COMPILE = mkdir -p $(@D) && $(CXX) $(FLAGS) $(CPPFLAGS) $(CXXFLAGS) -MMD -MP -c -o $@ $<
OBJECTS := $(patsubst %.cpp,$(BUILD)/objects/%.o,$(wildcard *.cpp))

$(BUILD)/libcooplinkSupport.so: $(OBJECTS)
	$(CXX) -shared -pthread $(LDFLAGS) -o $@ $^ $(shell $(PKG_CONFIG) --libs SoapySDR)

$(BUILD)/objects/%.o: %.cpp Makefile
	$(COMPILE)

# Debian's packages are only unpacked, so no other program on the machine meets their drivers.
STAND_INS := $(BUILD)/stand-ins
DEBIAN := $(STAND_INS)/debian
DRIVERS := hackrf rtlsdr bladerf
WAITS := $(STAND_INS)/lib/libcooplink-waits.so
LIBRARIES := $(addprefix $(STAND_INS)/lib/,libhackrf.so.0 librtlsdr.so.0 libbladeRF.so.2)
STAND_IN_OBJECTS := $(patsubst %.cpp,$(STAND_INS)/objects/%.o,$(wildcard stand-ins/*.cpp))
ANTENNA := $(patsubst %,$(STAND_INS)/objects/%.o,air link options profile receiver samples stand-ins/unit)

stand-ins: $(LIBRARIES)

# Each module gets a folder of its own, for SOAPY_SDR_PLUGIN_PATH.
$(DEBIAN)/unpacked:
	rm -rf $(DEBIAN) && mkdir -p $(DEBIAN)
	cd $(DEBIAN) && apt-get download -qq $(DRIVERS:%=soapysdr0.8-module-%) $(DRIVERS:%=lib%-dev) || \
	    { echo "Debian's packages could not be fetched. Run apt-get update first." >&2; false; }
	set -e; for driver in $(DRIVERS); do \
	    dpkg-deb -x $(DEBIAN)/lib$$driver-dev_*.deb $(DEBIAN); \
	    dpkg-deb -x $(DEBIAN)/soapysdr0.8-module-$${driver}_*.deb $(DEBIAN)/$$driver; \
	    mkdir -p $(STAND_INS)/$$driver; \
	    cp $(DEBIAN)/$$driver/usr/lib/*/SoapySDR/modules0.8/*.so $(STAND_INS)/$$driver; \
	done
	touch $@

# No file is shared with the module's build, so the two can be made at the same time by different tests.
$(STAND_INS)/objects/%.o: %.cpp Makefile $(DEBIAN)/unpacked
	$(COMPILE) -isystem $(DEBIAN)/usr/include

$(WAITS): $(STAND_INS)/objects/stand-ins/waits.o
	@mkdir -p $(@D)
	$(CXX) -shared -pthread -Wl,-soname,$(@F) $(LDFLAGS) -o $@ $^ -ldl

$(STAND_INS)/lib/libhackrf.so.0: $(STAND_INS)/objects/stand-ins/hackrf.o
$(STAND_INS)/lib/librtlsdr.so.0: $(STAND_INS)/objects/stand-ins/rtlsdr.o
$(STAND_INS)/lib/libbladeRF.so.2: $(filter $(STAND_INS)/objects/stand-ins/bladerf%,$(STAND_IN_OBJECTS))
$(LIBRARIES): $(ANTENNA) $(WAITS)
	$(CXX) -shared -pthread -Wl,-soname,$(@F) -Wl,-z,defs $(LDFLAGS) -o $@ $(filter %.o,$^) $(WAITS) \
	    $(shell $(PKG_CONFIG) --libs SoapySDR)

clean:
	rm -rf $(BUILD)/objects $(BUILD)/libcooplinkSupport.so $(STAND_INS)

.PHONY: clean stand-ins
-include $(OBJECTS:.o=.d) $(STAND_IN_OBJECTS:.o=.d) $(ANTENNA:.o=.d)
