//! Draws one profile's results as SVG.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use super::{METRICS, Series};

const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 0, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(204, 121, 167),
];

pub(super) fn draw(path: &Path, title: &str, all: &[Series]) -> Result<()> {
    let page = SVGBackend::new(path, (960, 680)).into_drawing_area();
    page.fill(&WHITE)?;
    let panels = page.titled(title, ("sans-serif", 24))?.split_evenly((2, 2));
    let points = || all.iter().flat_map(|series| &series.points);
    let workers = points().map(|point| point.workers).max().unwrap_or(1);
    for (index, (panel, metric)) in panels.iter().zip(METRICS).enumerate() {
        let top = points().map(|point| point.figures[index]).fold(f64::EPSILON, f64::max);
        let mut chart = ChartBuilder::on(panel)
            .margin(16)
            .x_label_area_size(40)
            .y_label_area_size(64)
            .build_cartesian_2d(0..workers, 0.0..top * 1.1)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(("sans-serif", 14))
            .x_labels(6)
            .x_desc("Workers")
            .y_desc(metric)
            .draw()?;
        for (series, colour) in all.iter().zip(COLOURS) {
            let line = series.points.iter().map(|point| (point.workers, point.figures[index]));
            chart
                .draw_series(LineSeries::new(line, colour.stroke_width(2)).point_size(3))?
                .label(series.name)
                .legend(move |(x, y)| {
                    PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2))
                });
        }
        if index == METRICS.len() - 1 {
            chart
                .configure_series_labels()
                .label_font(("sans-serif", 14))
                .position(SeriesLabelPosition::LowerRight)
                .background_style(WHITE)
                .draw()?;
        }
    }
    Ok(page.present()?)
}
