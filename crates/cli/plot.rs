//! Line plots as SVG: one panel, or several in two columns.

use std::io;
use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::failure::{Failure, Outcome};
use crate::output::printable;
use crate::{destination, files};

const PANEL_WIDTH_PX: u32 = 560;
const CHART_HEIGHT_PX: u32 = 330;
const TITLE_HEIGHT_PX: u32 = 40;
const LEGEND_ROW_PX: u32 = 20;
const AXIS_WIDTH_PX: i32 = 70;
const FONT: &str = "sans-serif";
/// A series with more points than this has a marker on only some of them.
const MAX_MARKERS: usize = 24;
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];
/// Square, triangle, diamond, downward triangle and bow tie, as corners around a point.
const MARKERS: [&[Pixel]; 5] = [
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(0, -6), (5, 4), (-5, 4)],
    &[(0, -6), (5, 0), (0, 6), (-5, 0)],
    &[(0, 6), (5, -4), (-5, -4)],
    &[(-5, -5), (5, 5), (5, -5), (-5, 5)],
];

type Pixel = (i32, i32);
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

/// An axis, whose range is fitted to the points.
pub struct Axis {
    label: String,
    logarithmic: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            logarithmic: false,
        }
    }

    /// A logarithmic axis. Points at or below zero are left out.
    pub fn log(label: impl Into<String>) -> Self {
        Self {
            label: label.into(),
            logarithmic: true,
        }
    }

    fn shows(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.logarithmic)
    }
}

/// A named line.
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    spreads: Vec<f64>,
    dashed: bool,
}

impl Series {
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.into(),
            points: points.into_iter().collect(),
            spreads: Vec::new(),
            dashed: false,
        }
    }

    /// Draws the line dashed and its markers hollow, as suits a bound or a target.
    pub fn dashed(mut self) -> Self {
        self.dashed = true;
        self
    }

    /// Adds a bar that reaches this far above and below each point.
    pub fn with_spreads(mut self, spreads: impl IntoIterator<Item = f64>) -> Self {
        self.spreads = spreads.into_iter().collect();
        self
    }

    fn bars(&self) -> impl Iterator<Item = [(f64, f64); 2]> {
        let bar = |(&(x, y), spread): (&(f64, f64), &f64)| [(x, y - spread), (x, y + spread)];
        self.points.iter().zip(&self.spreads).map(bar)
    }
}

/// One pair of axes with its lines.
pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

impl Panel {
    fn shows(&self, &(x, y): &(f64, f64)) -> bool {
        self.x.shows(x) && self.y.shows(y)
    }
}

/// Writes the plot to `path`, whole or not at all.
pub fn save(path: &Path, title: &str, panels: &[Panel]) -> Outcome {
    let svg = render(title, panels)?;
    destination::write(path, svg.as_bytes()).map_err(|error| {
        let name = files::output_name(path).display();
        Failure::input(format!("cannot write {name}: {error}"))
    })
}

fn render(title: &str, panels: &[Panel]) -> Outcome<String> {
    let mut svg = String::new();
    draw(&mut svg, title, panels)
        .map_err(|error| Failure::job(format!("cannot draw the plot: {error}")))?;
    Ok(svg)
}

fn draw(svg: &mut String, title: &str, panels: &[Panel]) -> Drawn {
    let columns = panels.len().clamp(1, 2);
    let rows = panels.len().div_ceil(columns).max(1);
    let legend_rows = panels.iter().map(|panel| panel.series.len()).max();
    let panel_height_px = CHART_HEIGHT_PX + LEGEND_ROW_PX * (legend_rows.unwrap_or(0) as u32 + 1);
    let size = (
        PANEL_WIDTH_PX * columns as u32,
        TITLE_HEIGHT_PX + panel_height_px * rows as u32,
    );
    let page = SVGBackend::with_string(svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    let body = page
        .margin(10, 0, 0, 0)
        .titled(&printable(title), (FONT, 22, FontStyle::Bold))?;
    for (panel, area) in panels.iter().zip(body.split_evenly((rows, columns))) {
        draw_panel(panel, &area)?;
    }
    page.present()
}

fn draw_panel(panel: &Panel, area: &Area) -> Drawn {
    let (chart_area, legend_area) = area.split_vertically(CHART_HEIGHT_PX);
    let extent = || {
        let of_series = panel.series.iter();
        of_series
            .flat_map(|series| series.points.iter().copied().chain(series.bars().flatten()))
            .filter(|point| panel.shows(point))
    };
    let mut chart = ChartBuilder::on(&chart_area)
        .caption(printable(&panel.title), (FONT, 18))
        .margin(10)
        .margin_right(24)
        .x_label_area_size(44)
        .y_label_area_size(AXIS_WIDTH_PX)
        .build_cartesian_2d(
            Scale::fit(&panel.x, extent().map(|point| point.0)),
            Scale::fit(&panel.y, extent().map(|point| point.1)),
        )?;
    chart
        .configure_mesh()
        .x_desc(printable(&panel.x.label))
        .y_desc(printable(&panel.y.label))
        .x_labels(8)
        .y_labels(8)
        .label_style((FONT, 15))
        .bold_line_style(RGBColor(225, 225, 225))
        .max_light_lines(0)
        .draw()?;

    let (left, top) = area.get_base_pixel();
    let to_pixel = |point: &(f64, f64)| {
        let (x, y) = chart.backend_coord(point);
        (x - left, y - top)
    };
    for (index, series) in panel.series.iter().enumerate() {
        let pen = Pen::new(index, series);
        let shown = series.points.iter().filter(|point| panel.shows(point));
        let pixels: Vec<Pixel> = shown.map(to_pixel).collect();
        pen.line(area, &pixels)?;
        for &pixel in pixels.iter().step_by(pixels.len() / MAX_MARKERS + 1) {
            pen.marker(area, pixel)?;
        }
        for bar in series.bars() {
            if bar.iter().all(|end| panel.shows(end)) {
                pen.line(area, &bar.each_ref().map(to_pixel))?;
            }
        }
        pen.legend_row(&legend_area, index, &series.name)?;
    }
    Ok(())
}

/// How one series is drawn. Its marker tells it apart where colour does not.
struct Pen {
    colour: RGBColor,
    corners: &'static [Pixel],
    dashed: bool,
}

impl Pen {
    fn new(index: usize, series: &Series) -> Self {
        Self {
            colour: COLOURS[index % COLOURS.len()],
            corners: MARKERS[index % MARKERS.len()],
            dashed: series.dashed,
        }
    }

    fn line(&self, area: &Area, pixels: &[Pixel]) -> Drawn {
        if self.dashed {
            area.draw(&plotters::element::DashedPathElement::new(
                pixels.iter().copied(),
                8,
                6,
                self.colour.stroke_width(1),
            ))
        } else {
            area.draw(&PathElement::new(pixels, self.colour.stroke_width(2)))
        }
    }

    fn marker(&self, area: &Area, (x, y): Pixel) -> Drawn {
        let closed = self.corners.iter().chain(self.corners.first());
        let outline: Vec<Pixel> = closed.map(|(dx, dy)| (x + dx, y + dy)).collect();
        if self.dashed {
            area.draw(&PathElement::new(outline, self.colour))
        } else {
            area.draw(&Polygon::new(outline, self.colour))
        }
    }

    fn legend_row(&self, area: &Area, row: usize, name: &str) -> Drawn {
        let (x, y) = (AXIS_WIDTH_PX + 10, 8 + row as i32 * LEGEND_ROW_PX as i32);
        self.line(area, &[(x, y), (x + 40, y)])?;
        self.marker(area, (x + 20, y))?;
        area.draw(&Text::new(printable(name), (x + 50, y - 5), (FONT, 15)))
    }
}

/// The range of an axis. On a logarithmic one, `span` holds powers of ten.
struct Scale {
    span: RangedCoordf64,
    logarithmic: bool,
}

impl Scale {
    fn fit(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let logarithmic = axis.logarithmic;
        let (low, high) = values
            .map(|value| if logarithmic { value.log10() } else { value })
            .map(|position| (position, position))
            .reduce(|(low, high), (position, _)| (low.min(position), high.max(position)))
            .unwrap_or((0.0, 1.0));
        let is_flat = high - low <= 1e-9 * high.abs();
        let padding = if is_flat {
            (0.1 * high.abs()).max(0.5)
        } else {
            0.04 * (high - low)
        };
        let span = (low - padding..high + padding).into();
        Self { span, logarithmic }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, &value: &f64, pixels: (i32, i32)) -> i32 {
        let position = if self.logarithmic {
            value.log10()
        } else {
            value
        };
        self.span.map(&position, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let (range, most) = (self.range(), hint.max_num_points());
        if !self.logarithmic || range.end < 5.0 * range.start || most == 0 {
            return RangedCoordf64::from(range).key_points(most);
        }
        let powers = self.span.range();
        let decades = (powers.end - powers.start) as usize;
        let multiples: &[f64] = if decades < 3 {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        (powers.start.floor() as i32..=powers.end.ceil() as i32)
            .step_by(decades / most + 1)
            .flat_map(|power| multiples.iter().map(move |times| times * 10f64.powi(power)))
            .filter(|tick| range.contains(tick))
            .collect()
    }

    fn range(&self) -> Range<f64> {
        let span = self.span.range();
        if self.logarithmic {
            10f64.powf(span.start)..10f64.powf(span.end)
        } else {
            span
        }
    }
}

impl ValueFormatter<f64> for Scale {
    fn format(value: &f64) -> String {
        // Ticks are round numbers but for floating-point error, which eight digits hide.
        let round: f64 = format!("{value:.7e}").parse().unwrap_or(*value);
        if round == 0.0 || (1e-3..1e6).contains(&round.abs()) {
            format!("{}", round + 0.0)
        } else {
            format!("{round:e}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn panel(y: Axis, series: Vec<Series>) -> Panel {
        Panel {
            title: "panel".into(),
            x: Axis::linear("round"),
            y,
            series,
        }
    }

    #[test]
    fn names_stay_text() {
        let series = Series::new("<a> & \u{1b}", [(1.0, 2.0)]);
        let svg = render("<b>", &[panel(Axis::linear("cost"), vec![series])]).unwrap();
        assert!(svg.contains("&lt;a&gt; &amp; \\u{1b}") && svg.contains("&lt;b&gt;"));
    }

    #[test]
    fn a_log_axis_labels_powers_of_ten_and_drops_what_it_cannot_show() {
        let points = [(0.0, 1.0), (1.0, 0.0), (2.0, f64::NAN), (3.0, 1e-5)];
        let series = vec![Series::new("gap", points)];
        let svg = render("", &[panel(Axis::log("gap"), series)]).unwrap();
        assert!(svg.contains("\n1e-4\n") && svg.contains("\n0.01\n"));
        assert_eq!(svg.matches("<polygon").count(), 3, "two points and a key");
    }

    #[test]
    fn empty_and_flat_series_are_drawn() {
        let flat = Series::new("flat", [(0.0, 7.0), (1.0, 7.0)]);
        let panels = [
            panel(Axis::log("y"), vec![Series::new("empty", []).dashed()]),
            panel(Axis::linear("y"), vec![flat.with_spreads([0.0, 0.0])]),
        ];
        let svg = render("", &panels).unwrap();
        assert!(svg.contains("empty") && svg.contains("flat"));
    }
}
