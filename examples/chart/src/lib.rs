//! A tool with an MCP Apps view: a chart of a week's sales, in which a click shows one day.

use axum::Json;
use mcp_layer::{
    McpRouter,
    apps::{View, Visibility},
    tool,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const TEAS: [&str; 3] = ["Sencha", "Earl Grey", "Chai"];
/// The cups of each tea.
const SALES: [(Day, [u32; 3]); 7] = [
    (Day::Monday, [18, 14, 10]),
    (Day::Tuesday, [21, 19, 11]),
    (Day::Wednesday, [17, 16, 14]),
    (Day::Thursday, [26, 20, 17]),
    (Day::Friday, [31, 24, 23]),
    (Day::Saturday, [42, 27, 27]),
    (Day::Sunday, [24, 29, 16]),
];

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
enum Day {
    Monday,
    Tuesday,
    Wednesday,
    Thursday,
    Friday,
    Saturday,
    Sunday,
}

#[derive(Serialize, JsonSchema)]
struct Sales<T> {
    sales: Vec<Cups<T>>,
}

#[derive(Serialize, JsonSchema)]
struct Cups<T> {
    of: T,
    cups: u32,
}

#[derive(Deserialize, JsonSchema)]
struct OneDay {
    day: Day,
}

async fn week() -> Json<Sales<Day>> {
    let total = |(of, cups): (Day, [u32; 3])| Cups {
        of,
        cups: cups.iter().sum(),
    };
    let sales = SALES.map(total).into();
    Json(Sales { sales })
}

async fn day(Json(OneDay { day }): Json<OneDay>) -> Json<Sales<&'static str>> {
    let of_day = SALES.into_iter().filter(|(other, _)| *other == day);
    let teas = of_day.flat_map(|(_, cups)| TEAS.into_iter().zip(cups));
    let sales = teas.map(|(of, cups)| Cups { of, cups }).collect();
    Json(Sales { sales })
}

/// The tool `chart` with its view, and the tool that the view calls.
pub fn router() -> McpRouter {
    let week = tool(week).description("Chart the cups of tea sold on each day of this week");
    let day = tool(day).description("The cups of each tea sold on one day");
    let view = View::new(include_str!("chart.html")).prefers_border(true);
    McpRouter::new("chart", "1.0.0")
        .tool_with_view("chart", week.read_only(true), view)
        .tool(
            "chart_day",
            day.read_only(true).ui_visibility(Visibility::App),
        )
}
