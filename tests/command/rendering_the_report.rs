//! `report.html`, as headless Chromium lays it out.

use serde::Deserialize;

use crate::comparing_and_optimising::with_scenarios;
use crate::replicating_and_stopping::shop;
use crate::support::harness::Case;

/// The report may run no script, so this page looks at it through a frame.
const PROBE: &str = r#"<!DOCTYPE html><iframe src="out/report.html" width="1200" height="900"></iframe>
<script>
onload = () => {
  const [view, page] = [frames[0], frames[0].document];
  const all = selector => [...page.querySelectorAll(selector)];
  const boxes = all('.diagram rect').filter(box => box.checkVisibility()).map(box => box.getBoundingClientRect());
  const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const facts = {
    headings: all('h2').map(heading => heading.textContent),
    text: page.body.textContent,
    tags: [...new Set(all('*').map(element => element.localName))],
    requests: view.performance.getEntriesByType('resource').length + all('[src], [href]').length,
    charts: all('figure svg').filter(chart => chart.getBBox().width > 100).length,
    bands: all('figure polygon').length,
    boxes: boxes.length,
    overlaps: boxes.filter(a => boxes.some(b => a != b && meet(a, b))).length,
    width: page.documentElement.scrollWidth,
    height: page.documentElement.scrollHeight,
  };
  document.body.textContent = '|' + [...new TextEncoder().encode(JSON.stringify(facts))] + '|';
};
</script>"#;

#[derive(Deserialize)]
struct Page {
    headings: Vec<String>,
    text: String,
    tags: Vec<String>,
    requests: u32,
    charts: u32,
    bands: u32,
    boxes: u32,
    overlaps: u32,
    width: u32,
    height: u32,
}

/// The report of a command, once it has been seen to be small, whole in itself, and readable.
#[track_caller]
fn page(case: &Case, arguments: &[&str]) -> Page {
    case.hermis(&[arguments, &["--out=out", "--force"]].concat()).success();
    assert!(case.read("out/report.html").len() < 5_000_000);
    std::fs::write(case.path("probe.html"), PROBE).unwrap();
    let mut flags = vec![
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        "--user-data-dir=profile",
        "--dump-dom",
        "probe.html",
    ];
    // Chromium will not start as root with its sandbox.
    flags.extend((case.tool("id", &["-u"]).trim() == "0").then_some("--no-sandbox"));
    let dump = case.tool("chromium", &flags);
    let bytes = dump.split('|').nth(1).unwrap().split(',').map(|byte| byte.parse().unwrap());
    let page: Page = serde_json::from_slice(&Vec::<u8>::from_iter(bytes)).unwrap();
    assert_eq!((page.requests, page.overlaps), (0, 0));
    assert!(page.width <= 1200 && page.height < 8000, "{} by {}", page.width, page.height);
    assert!(!page.text.contains("NaN") && !page.tags.contains(&"script".into()));
    page
}

#[test]
fn the_beer_game_has_every_section() {
    let page = page(&Case::copy("examples/beer-game.toml"), &["run", "chain.toml"]);
    let sections = ["Network", "Stock, backlog and orders over time", "Bullwhip by stage"];
    assert_eq!(page.headings, [&sections[..], &["All measures", "Engine profile"]].concat());
    // Three for each stage, the market's orders, and the bullwhip.
    assert!(page.charts >= 4 * 3 + 2, "{}", page.charts);
    assert_eq!((page.boxes, page.bands), (6, 0));
    assert!(page.text.contains("204"), "the total cost");
}

#[test]
fn replications_give_bands_and_intervals() {
    let page = page(&shop("60d"), &["run", "chain.toml", "--replications=8"]);
    assert!(page.bands >= 4 && page.text.contains('±'), "{}", page.bands);
}

#[test]
fn each_study_has_its_chart() {
    let case = with_scenarios();
    for (arguments, heading) in [
        (&["compare", "chain.toml"][..], "Differences from base"),
        (
            &["sweep", "chain.toml", "--vary=shop.policy.min=2..6", "--vary=shop.initial=1,9"],
            "Sweep",
        ),
        (&["optimize", "chain.toml", "--vary=shop.policy.min=2..6", "--minimize=total"], "Search"),
    ] {
        let page = page(&case, arguments);
        assert!(page.charts > 0 && page.headings.contains(&heading.into()), "{:?}", page.headings);
    }
}

#[test]
fn text_stays_text() {
    let markup = "</text></svg><img src=x onerror=alert(1)>&amp;";
    let case = shop("9d")
        .and(&format!("scenario.'{markup}'.shop.initial = 1"))
        .with("designs.csv", format!("name,shop.initial\n<b>{markup},1\n<!--,2\n"));
    for arguments in
        [&["compare", "chain.toml"][..], &["sweep", "chain.toml", "--table=designs.csv"]]
    {
        let page = page(&case, arguments);
        assert!(page.text.contains(markup) && !page.tags.contains(&"img".into()));
    }
}

#[test]
fn two_thousand_sites_fit_on_a_page() {
    let sites = String::from_iter((0..2000).map(|n| format!("site {n}\n")));
    let links = String::from_iter((1..2000).map(|n| format!("site {n},site {}\n", n / 12)));
    let case = Case::new(
        "experiment.until = '3d'
        federate.market = { model = 'std:demand', params.quantity = 1 }
        federate.source.model = 'std:supplier'
        site-table = [{ file = 'sites.csv', model = 'std:stock', params.policy = 'base-stock(5)' }]
        link-table = [{ file = 'links.csv', return-delay = '1d' }]",
    )
    .with("sites.csv", format!("name\n{sites}"))
    .with("links.csv", format!("from,to\n{links}market,site 1999\nsite 0,source\n"));
    let page = page(&case, &["run", "chain.toml"]);
    assert!((3..=30).contains(&page.boxes) && page.charts > 0, "{}", page.boxes);
}

#[test]
fn so_do_a_million_observations() {
    let case = shop("200000d");
    assert!(page(&case, &["run", "chain.toml", "--mode=sequential"]).charts >= 4);
    assert!(case.read("out/series.csv").lines().count() > 1_000_000);
}
