"""Records from the module in hw/ with a GNU Radio flowgraph: Soapy source, head, file sink."""

import argparse

from gnuradio import blocks, gr, soapy  # type: ignore[import-not-found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", help="device arguments, as in profile=b210,emulator=HOST:PORT")
    parser.add_argument("output", help="the file to write, as raw cf32")
    parser.add_argument("--rate", type=float, required=True, help="samples a second")
    parser.add_argument("--frequency", type=float, required=True, help="the carrier in Hz")
    parser.add_argument("--seconds", type=float, required=True, help="air time to record")
    args = parser.parse_args()

    source = soapy.source("driver=cooplink", "fc32", 1, args.device, "", [""], [""])
    source.set_sample_rate(0, args.rate)
    source.set_frequency(0, args.frequency)
    head = blocks.head(gr.sizeof_gr_complex, round(args.rate * args.seconds))
    sink = blocks.file_sink(gr.sizeof_gr_complex, args.output)
    flowgraph = gr.top_block()
    flowgraph.connect(source, head, sink)
    flowgraph.run()
    sink.close()


if __name__ == "__main__":
    main()
