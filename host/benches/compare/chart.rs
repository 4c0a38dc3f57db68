//! Draws `docs/performance.svg`.

use std::fs;

use anyhow::Result;

use crate::tools;

const ROW: usize = 28;
const LONGEST_BAR: f64 = 330.0;

/// Each bar is a server's name and its requests a second.
pub(crate) fn draw(title: &str, bars: &[(&str, f64)]) -> Result<()> {
    let most = bars.iter().map(|&(_, rate)| rate).fold(1.0, f64::max);
    let rows = bars.iter().enumerate().map(|(n, (name, rate))| {
        let y = ROW * (n + 2);
        let length = rate / most * LONGEST_BAR;
        let colour = if name.starts_with("Wrack") { "#0b7285" } else { "#adb5bd" };
        format!(
            r#"<text x="270" y="{y}" text-anchor="end">{name}</text><rect x="280" y="{}" width="{length:.0}" height="18" fill="{colour}"/><text x="{:.0}" y="{y}">{rate:.0}</text>{}"#,
            y - 14,
            288.0 + length,
            '\n'
        )
    });
    let rows = String::from_iter(rows);
    let height = ROW * (bars.len() + 2);
    let svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="690" height="{height}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
<text x="345" y="24" text-anchor="middle" font-weight="bold">{title}</text>
{rows}</svg>
"#
    );
    Ok(fs::write(tools::repository().join("docs/performance.svg"), svg)?)
}
