//! The transmitted signal as a converter sees it, and as other programs store it.

use num_complex::Complex32;
use rustfft::FftPlanner;
use serde_json::json;

use crate::support::Lab;

fn source_samples(lab: &Lab, config: &str) -> Vec<Complex32> {
    lab.run(&format!("source {config} --input in --tx-file sent")).exits(0);
    lab.read("sent.sigmf-data").chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

fn energy(samples: impl Iterator<Item = Complex32>) -> f64 {
    samples.map(|sample| f64::from(sample.norm_sqr())).sum()
}

/// The strongest bin in the outer 2 % of the band on either side, against the mean of the passband.
fn band_edge_db(samples: &[Complex32]) -> f64 {
    const BINS: usize = 1024;
    let fft = FftPlanner::new().plan_fft_forward(BINS);
    let hann = |n: usize| (std::f32::consts::PI * n as f32 / BINS as f32).sin().powi(2);
    let mut spectrum = [0f64; BINS];
    for window in samples.windows(BINS).step_by(BINS / 2) {
        let mut bins: Vec<Complex32> =
            window.iter().enumerate().map(|(n, sample)| sample * hann(n)).collect();
        fft.process(&mut bins);
        spectrum.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
    }
    let band = |least: f64, most: f64| {
        let inside =
            move |bin: &usize| (least..=most).contains(&(*bin.min(&(BINS - bin)) as f64 / BINS as f64));
        (0..BINS).filter(inside).map(|bin| spectrum[bin])
    };
    let passband = band(0.02, 0.38).sum::<f64>() / band(0.02, 0.38).count() as f64;
    10.0 * (band(0.48, 0.5).fold(0.0, f64::max) / passband).log10()
}

#[test]
fn the_signal_is_clean_after_8_bit_conversion() {
    let lab = Lab::with_input(20_000);
    for config in ["idf-golden", "dstc-2 --set air.timing=turns", "direct --set air.modulation=64qam"] {
        let exact = source_samples(&lab, config);
        // As a HackRF's driver converts, once we have clamped: it scales by 127, and cuts towards zero.
        let code = |value: f32| (value.clamp(-1.0, 1.0) * 127.0).trunc() / 127.0;
        let converted: Vec<Complex32> =
            exact.iter().map(|s| Complex32::new(code(s.re), code(s.im))).collect();
        let error = energy(exact.iter().zip(&converted).map(|(exact, converted)| exact - converted));
        let error_db = 10.0 * (error / energy(exact.iter().copied())).log10();
        let edge_db = band_edge_db(&converted);
        println!("{config}: error vector {error_db:.1} dB, band edges {edge_db:.1} dB");
        assert!(error_db < -25.0 && edge_db < -30.0);
    }
}

#[test]
fn back_off_is_a_setting() {
    let lab = Lab::with_input(2000);
    let [loud, soft] = [10, 20]
        .map(|db| energy(source_samples(&lab, &format!("direct --set air.backoff_db={db}")).into_iter()));
    assert!((loud / soft - 10.0).abs() < 0.1, "{}", loud / soft);
}

#[test]
fn all_14_complex_types_decode_and_so_do_24_bits_in_32() {
    let lab = Lab::with_input(3000);
    let sent = source_samples(&lab, "direct");
    let values: &[f32] = bytemuck::cast_slice(&sent);
    let stems = [('f', 64), ('f', 32), ('i', 32), ('u', 32), ('i', 16), ('u', 16), ('i', 8), ('u', 8)];
    let types = stems.iter().flat_map(|&(kind, bits)| {
        let orders = if bits == 8 { &[""][..] } else { &["_le", "_be"] };
        orders.iter().map(move |&order| (kind, bits, order, bits))
    });
    for (kind, bits, order, used_bits) in types.chain([('i', 32, "_le", 24)]) {
        let mut data = Vec::new();
        for &value in values {
            let code = (f64::from(value.clamp(-0.99, 0.99)) * 2f64.powi(used_bits - 1)).round() as i64;
            let word = match (kind, bits) {
                ('f', 64) => f64::from(value).to_bits(),
                ('f', _) => value.to_bits().into(),
                ('i', _) => code.cast_unsigned(),
                _ => (code + (1 << (bits - 1))).cast_unsigned(),
            };
            let bytes = bits as usize / 8;
            match order {
                "_be" => data.extend(&word.to_be_bytes()[8 - bytes..]),
                _ => data.extend(&word.to_le_bytes()[..bytes]),
            }
        }
        let global = json!({ "core:datatype": format!("c{kind}{bits}{order}"), "core:version": "1.2.0", "core:sample_rate": 2e6 });
        lab.write(
            "heard.sigmf-meta",
            json!({ "global": global, "captures": [], "annotations": [] }).to_string(),
        );
        lab.write("heard.sigmf-data", data);
        lab.write("copy", "");
        lab.run("dest direct --rx-file heard --output copy").exits(0);
        lab.assert_copied("copy");
    }
}

#[test]
fn what_a_node_records_is_annotated_and_decodes() {
    let lab = Lab::with_input(5000);
    let sent = lab.run("source direct --input in --tx-file sent --json").exits(0).report();
    lab.run("dest direct --rx-file sent --output first --record heard").exits(0);
    let meta: serde_json::Value = serde_json::from_slice(&lab.read("heard.sigmf-meta")).unwrap();
    assert_eq!(sent["packets_sent"], meta["annotations"].as_array().unwrap().len());
    lab.run("dest direct --rx-file heard --output copy").exits(0);
    lab.assert_copied("copy");
}

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_soapysdr_says_how_to_get_it() {
    let lab = Lab::new();
    for command in ["relay idf-golden --device driver=hackrf", "doctor direct", "run direct --via-soapy b210"]
    {
        lab.run(command).exits(2).says("--features soapy");
    }
}
