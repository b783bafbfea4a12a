//! `cooplink emulator`: the shared channel, for nodes that are started by hand or by `run`.

use std::time::Duration;

use super::{ConfigArgs, interferers, output};
use crate::channel::{InterfererSettings, Medium};
use crate::emulator::{Options, Server, State};
use crate::error::{Result, check_range};
use crate::runtime::process::catch_signals;

/// Be the channel between nodes that connect with --emulator
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cooplink emulator idf-golden --snr 15
  cooplink emulator idf-golden --real-time --set channel.delay_spread_us=1
  cooplink emulator dstc-2 --listen 127.0.0.1:0 --wait-for source,dest --json")]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Where to listen; port 0 takes any free one. Whoever can reach it can join and steer the emulator
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5720")]
    listen: String,
    /// Mean Es/N0 per data subcarrier, in place of channel.snr_db
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    snr: Option<f64>,
    /// Fixes the fades, the clocks and the noise
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// Follow the wall clock, so that a slow node overflows, instead of waiting for every node
    #[arg(long)]
    real_time: bool,
    /// Follow the wall clock, this many times slower
    #[arg(long, value_name = "FACTOR")]
    slowdown: Option<f64>,
    /// The stations that must be there before time starts [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    wait_for: Vec<String>,
    /// Start without the missing stations this long after the latest arrival [default: 5, or 60 with --wait-for]
    #[arg(long, value_name = "SECONDS")]
    start_timeout: Option<f64>,
    /// Go on without a node that has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 10.0)]
    node_timeout: f64,
    /// Print the address, and at the end the state, as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut config = args.config.load()?;
    config.channel.snr_db = args.snr.unwrap_or(config.channel.snr_db);
    interferers::load_recordings(&mut config)?;
    if config.channel.interferers.is_empty() {
        config.channel.interferers.insert("tone".into(), spare_tone(config.air.sample_rate_hz));
    }
    let network = config.network()?;
    let topology = network.topology();
    args.slowdown.map_or(Ok(()), |factor| check_range("--slowdown", factor, 0.01, 1000.0))?;
    let (wait_for, start_timeout_s) = match &args.wait_for[..] {
        [] => ((0..topology.stations.len()).collect(), 5.0),
        names => (names.iter().map(|name| topology.find(name)).collect::<Result<_>>()?, 60.0),
    };
    let options = Options {
        lead_samples: config.air.samples(config.air.lead_ms),
        slowdown: args.slowdown.or(args.real_time.then_some(1.0)),
        wait_for,
        start_timeout: duration("--start-timeout", args.start_timeout.unwrap_or(start_timeout_s), 0.0)?,
        node_timeout: duration("--node-timeout", args.node_timeout, 0.01)?,
    };
    let stop = catch_signals();
    let server = Server::bind(&args.listen, Medium::new(&config.channel, &topology, args.seed)?, options)?;
    let address = server.address()?;
    if args.json {
        output::json(&serde_json::json!({ "listening": address }))?;
    } else {
        let names: Vec<&str> = topology.stations.iter().map(|station| station.name.as_str()).collect();
        output::line(format_args!("listening on {address} for {}", names.join(", ")))?;
    }
    let state = server.run(&stop)?;
    if args.json { output::json(&state) } else { summarise(&state) }
}

/// Something for a controller to switch on, where the configuration has no interferer.
fn spare_tone(sample_rate_hz: f64) -> InterfererSettings {
    let offset_hz = Some(sample_rate_hz / 10.0);
    InterfererSettings { on: Some(false), level_db: 5.0, offset_hz, ..InterfererSettings::default() }
}

fn duration(flag: &str, seconds: f64, least: f64) -> Result<Duration> {
    check_range(flag, seconds, least, 86_400.0).map(|()| Duration::from_secs_f64(seconds))
}

fn summarise(state: &State) -> Result<()> {
    output::line(format_args!("{:.3} s of air time", state.air_time_s))?;
    if state.real_time {
        let State { worst_lag_ms, slipped_s, .. } = state;
        output::line(format_args!(
            "at worst {worst_lag_ms:.1} ms behind the wall clock; {slipped_s:.3} s slipped"
        ))?;
    }
    state.stations.iter().try_for_each(|station| {
        output::line(format_args!(
            "{:<8} clock {:+6.2} ppm, {} late bursts, {} overflows",
            station.name, station.clock_ppm, station.late_bursts, station.overflows
        ))
    })
}
