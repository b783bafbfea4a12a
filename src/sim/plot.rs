//! Curves against the SNR on a logarithmic axis, as SVG or PNG. The font is built in.

use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::register_font;

use super::counts::Estimate;
use super::experiment::Metric;
use super::point::Point;
use super::results::{OutputFile, has_extension};
use super::snr_kind::SnrKind;
use crate::error::{Error, Result};

const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
const WIDTH: u32 = 720;
const CHART_HEIGHT: u32 = 440;
const LEGEND_ROW: u32 = 20;
/// The characters that fit across the picture in the legend's font.
const LEGEND_CHARACTERS: usize = 92;
pub(crate) const MAX_CURVES: usize = 24;
/// Okabe and Ito's colours, which most colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
const MARKERS: [&[(i32, i32)]; 4] = [
    &[(-3, -3), (3, -3), (3, 3), (-3, 3)],
    &[(0, -5), (4, 3), (-4, 3)],
    &[(0, -5), (4, 0), (0, 5), (-4, 0)],
    &[(0, 5), (4, -3), (-4, -3)],
];

#[derive(Clone, Debug)]
pub(crate) struct Curve {
    pub label: String,
    pub points: Vec<(f64, Estimate)>,
    /// A formula is a thin line with no markers.
    pub measured: bool,
}

impl Curve {
    pub(crate) fn measured(label: &str, points: &[Point], metric: Metric) -> Result<Self> {
        let tried = points.iter().filter(|point| point.trials() > 0);
        let points: Option<_> = tried.map(|point| Some((point.snr_db, point.estimate(metric)?))).collect();
        let points =
            points.ok_or_else(|| Error::bad_input(format_args!("`{label}` does not measure {metric}")))?;
        Ok(Self { label: label.to_owned(), points, measured: true })
    }

    pub(crate) fn formula(label: &str, values: impl Iterator<Item = (f64, f64)>) -> Self {
        let points = values.map(|(snr_db, value)| (snr_db, Estimate::exactly(value))).collect();
        Self { label: label.to_owned(), points, measured: false }
    }

    /// The points that a logarithmic axis can show, from left to right.
    fn visible(&self) -> Vec<(f64, Estimate)> {
        let mut points = self.points.clone();
        points.retain(|(snr_db, estimate)| snr_db.abs() < 1e3 && (1e-30..1e30).contains(&estimate.value));
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup();
        points
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Chart {
    pub title: String,
    pub x_label: String,
    pub metric: Metric,
    pub curves: Vec<Curve>,
    /// The commands that made the results. They go into the file's description.
    pub commands: Vec<String>,
}

/// The file that a chart will go to.
pub(crate) struct PlotFile {
    file: OutputFile,
    png: bool,
}

impl PlotFile {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let png = has_extension(path, "png");
        if !png && !has_extension(path, "svg") {
            return Err(Error::bad_input(format_args!(
                "a plot's name must end in .svg or .png, unlike {}",
                path.display()
            )));
        }
        Ok(Self { file: OutputFile::new(path)?, png })
    }

    pub(crate) fn save(&self, chart: &Chart) -> Result<()> {
        static FONT_LOADED: Once = Once::new();
        // If the font does not load, drawing the first text reports it.
        FONT_LOADED.call_once(|| drop(register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
        if chart.curves.len() > MAX_CURVES {
            return Err(Error::bad_input(format_args!("a plot holds at most {MAX_CURVES} curves")));
        }
        let picture = if self.png { chart.png() } else { chart.svg().map(String::into_bytes) };
        self.file
            .write(&picture.map_err(|error| Error::failed(format_args!("cannot draw the plot: {error}")))?)
    }
}

type Drawn<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Text from a file, on one line and no longer than fits.
fn fitted(text: &str, characters: usize) -> String {
    let mut fitted: String = text.chars().filter(|c| !c.is_control()).take(characters + 1).collect();
    if fitted.chars().count() > characters {
        fitted.pop();
        fitted.pop();
        fitted.push('…');
    }
    fitted
}

fn power_of_ten(exponent: i32) -> String {
    let raised =
        |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    "10".chars().chain(exponent.to_string().chars().map(raised)).collect()
}

impl Chart {
    /// Draws each labelled run of points, and the published bound beside any that has one. The axis names the
    /// kind of SNR if all share one, and otherwise the legend gives each curve's.
    pub(crate) fn of(title: &str, metric: Metric, results: &[(&str, &[Point])]) -> Result<Self> {
        let (mut curves, mut commands) = (Vec::new(), Vec::new());
        let mut kinds = results.iter().flat_map(|curve| curve.1).map(|point| point.snr_kind);
        let shared = kinds.next().flatten().filter(|&first| kinds.all(|kind| kind == Some(first)));
        for &(label, points) in results {
            let own = points.first().and_then(|point| point.snr_kind).filter(|_| shared.is_none());
            let named = own.map_or_else(|| label.to_owned(), |kind| format!("{label} ({})", kind.symbol()));
            curves.push(Curve { label: named, ..Curve::measured(label, points, metric)? });
            let bounds = points.iter().filter(|point| point.metric == metric);
            let bound =
                Curve::formula(&format!("{label}: bound"), bounds.filter_map(|p| Some((p.snr_db, p.bound?))));
            curves.extend(Some(bound).filter(|bound| !bound.points.is_empty()));
            commands.extend(points.first().map(|point| point.command.clone()));
        }
        let x_label = format!("{} (dB)", shared.map_or("SNR", SnrKind::axis_name));
        Ok(Self { title: title.to_owned(), x_label, metric, curves, commands })
    }

    fn legend_columns(&self) -> usize {
        let longest = self.curves.iter().map(|curve| curve.label.chars().count()).max().unwrap_or(0);
        (LEGEND_CHARACTERS / (longest + 6)).clamp(1, 4)
    }

    fn height(&self) -> u32 {
        CHART_HEIGHT + LEGEND_ROW * self.curves.len().div_ceil(self.legend_columns()) as u32 + 8
    }

    fn description(&self) -> String {
        self.commands.iter().map(|command| fitted(command, 4096)).collect::<Vec<_>>().join("\n")
    }

    fn svg(&self) -> Drawn<String> {
        let mut svg = String::new();
        self.draw(&SVGBackend::with_string(&mut svg, (WIDTH, self.height())).into_drawing_area(), 1)?;
        let description = self.description().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let (opening, body) = svg.split_once('>').ok_or("the SVG has no root")?;
        // Attributes that every element repeats move to the root, which halves the file.
        let font = format!(" font-family=\"{FONT}\"");
        let body = body.replace(&font, "").replace(" opacity=\"1\"", "").replace(" stroke-width=\"1\"", "");
        Ok(format!("{opening}{font}>\n<desc>{description}</desc>{body}"))
    }

    /// Thick lines are drawn without smoothing, so the picture is drawn large and then halved.
    fn png(&self) -> Drawn<Vec<u8>> {
        const SCALE: u32 = 4;
        let (width, height) = (WIDTH * SCALE, self.height() * SCALE);
        let mut large = vec![0; 3 * (width * height) as usize];
        self.draw(
            &BitMapBackend::with_buffer(&mut large, (width, height)).into_drawing_area(),
            SCALE as i32,
        )?;
        let stride = 3 * width as usize;
        let mut pixels = Vec::with_capacity(large.len() / 4);
        for rows in large.chunks_exact(2 * stride) {
            for at in (0..stride).step_by(6).flat_map(|pair| pair..pair + 3) {
                let sum: u32 =
                    [0, 3, stride, stride + 3].iter().map(|offset| u32::from(rows[at + offset])).sum();
                pixels.push((sum / 4) as u8);
            }
        }
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, width / 2, height / 2);
        encoder.set_color(png::ColorType::Rgb);
        encoder.add_itxt_chunk("Description".to_owned(), self.description())?;
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        writer.finish()?;
        Ok(file)
    }

    /// The range of SNRs, and the whole decades that hold the values. Formulas do not stretch the axis.
    fn ranges(&self) -> ([f64; 2], [f64; 2]) {
        let any_measured = self.curves.iter().any(|curve| curve.measured && !curve.visible().is_empty());
        let leading = self.curves.iter().filter(|curve| curve.measured || !any_measured);
        let points: Vec<_> = leading.flat_map(Curve::visible).collect();
        let ends = |values: &mut dyn Iterator<Item = f64>| {
            values.map(|v| [v, v]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        let mut snrs =
            self.curves.iter().flat_map(|curve| &curve.points).map(|p| p.0).filter(|snr| snr.abs() < 1e3);
        let [left, right] = ends(&mut snrs).unwrap_or([0.0, 1.0]);
        let [low, high] = ends(&mut points.iter().map(|point| point.1.value.log10())).unwrap_or([-6.0, 0.0]);
        let margin = if right - left > 1e-3 { (right - left) * 0.02 } else { 1.0 };
        ([left - margin, right + margin], [low.floor().min(high.ceil() - 1.0), high.ceil()])
    }

    fn draw<B: DrawingBackend<ErrorType: 'static>>(
        &self,
        root: &DrawingArea<B, Shift>,
        scale: i32,
    ) -> Drawn<()> {
        let font = |size: i32| (FontFamily::Name(FONT), size * scale).into_font();
        let pen = |colour: RGBColor, width: i32| colour.stroke_width((width * scale) as u32);
        root.fill(&WHITE)?;
        let (upper, legend) = root.split_vertically(CHART_HEIGHT as i32 * scale);
        let ([left, right], [low, high]) = self.ranges();
        // The axis holds exponents, so that its ticks fall on whole decades.
        let stride = ((high - low) / 12.0).ceil() as usize;
        let decades: Vec<f64> = (low as i32..=high as i32).rev().step_by(stride).map(f64::from).collect();
        let mut chart = ChartBuilder::on(&upper)
            .caption(fitted(&self.title, 88), font(18))
            .margin(10 * scale)
            .margin_right(18 * scale)
            .x_label_area_size(42 * scale)
            .y_label_area_size(62 * scale)
            .build_cartesian_2d(left..right, low..high)?;
        let between = decades.iter().flat_map(|decade| (2..10).map(move |k| decade + f64::from(k).log10()));
        for y in between.filter(|&y| y < high && stride == 1) {
            chart
                .draw_series([PathElement::new([(left, y), (right, y)], pen(RGBColor(240, 240, 240), 1))])?;
        }
        chart
            .configure_mesh()
            .max_light_lines(0)
            .y_labels(decades.len())
            .bold_line_style(pen(RGBColor(210, 210, 210), 1))
            .axis_style(pen(RGBColor(60, 60, 60), 1))
            .set_all_tick_mark_size(4 * scale)
            .x_desc(&self.x_label)
            .y_desc(axis_name(self.metric))
            .x_label_formatter(&|snr_db| ((snr_db * 1e6).round() / 1e6 + 0.0).to_string())
            .y_label_formatter(&|y| {
                if (y - y.round()).abs() < 1e-6 { power_of_ten(y.round() as i32) } else { String::new() }
            })
            .label_style(font(15))
            .axis_desc_style(font(16))
            .draw()?;

        let (columns, mut measured_so_far) = (self.legend_columns(), 0);
        for (index, curve) in self.curves.iter().enumerate() {
            measured_so_far += usize::from(curve.measured);
            // A formula takes the colour of the measurement before it.
            let style = measured_so_far.checked_sub(1).unwrap_or(COLOURS.len() - 1);
            let colour = COLOURS[style % COLOURS.len()];
            let line = pen(colour, if curve.measured { 2 } else { 1 });
            let corners = MARKERS[style % MARKERS.len()].iter().map(|(x, y)| (x * scale, y * scale));
            let marker = || Polygon::new(corners.clone().collect::<Vec<_>>(), colour.filled());

            let mut points = curve.visible();
            points.retain(|(_, estimate)| (low..=high).contains(&estimate.value.log10()));
            chart.draw_series(LineSeries::new(points.iter().map(|(x, y)| (*x, y.value.log10())), line))?;
            for &(x, estimate) in points.iter().filter(|_| curve.measured) {
                let [bottom, top] = estimate.interval.map(|end| end.log10().clamp(low, high));
                let centre = (x, estimate.value.log10());
                let [bottom, top] =
                    [bottom, top].map(|y| chart.backend_coord(&(x, y)).1 - chart.backend_coord(&centre).1);
                // A bar that the marker would hide is left out.
                if bottom - top > 6 * scale {
                    let cap = 3 * scale;
                    let bar = [(-cap, top), (cap, top), (0, top), (0, bottom), (-cap, bottom), (cap, bottom)];
                    let stroke = |ends: &[(i32, i32)]| {
                        EmptyElement::at(centre) + PathElement::new(ends, pen(colour, 1))
                    };
                    chart.draw_series([stroke(&bar[..2]), stroke(&bar[2..4]), stroke(&bar[4..])])?;
                }
                chart.draw_series([EmptyElement::at(centre) + marker()])?;
            }

            let rows = self.curves.len().div_ceil(columns);
            let x = (40 + (index / rows) as i32 * (WIDTH as i32 - 50) / columns as i32) * scale;
            let y = ((index % rows) as i32 * LEGEND_ROW as i32 + 10) * scale;
            legend.draw(&PathElement::new([(x, y), (x + 26 * scale, y)], line))?;
            if curve.measured {
                legend.draw(&(EmptyElement::at((x + 13 * scale, y)) + marker()))?;
            }
            legend.draw(&Text::new(
                fitted(&curve.label, LEGEND_CHARACTERS),
                (x + 33 * scale, y - 5 * scale),
                font(15),
            ))?;
        }
        Ok(root.present()?)
    }
}

fn axis_name(metric: Metric) -> &'static str {
    match metric {
        Metric::Fer => "frame error rate",
        Metric::Ser => "symbol error rate",
        Metric::Ber => "bit error rate",
        Metric::Outage => "outage probability",
        Metric::Per => "packet error rate",
        Metric::Nodes => "nodes in a search",
        Metric::Multiplications => "multiplications in a search",
    }
}
