//! Whole networks from tables of sites and links.

use crate::support::harness::Case;

const SITES: &str = "Our sites\n\nName;Model;Policy;Policy.max;Initial;Holding cost (/d);Manager
Leeds East;;min-max(3, 9);12;4;0,5;North
central;;base-stock(30);;30;0,25;
source;std:supplier\n";
const LINKS: &str = "From\tTo\tReturn delay (days)
market\tLeeds East\t
Leeds East\tcentral\t1.5
central\tsource.customer\tuniform(2, 4)\n";

fn tables(sites: &str, links: &str) -> Case {
    let composite = "experiment.until = '50d'
        federate.market = { model = 'std:demand', params.quantity = 'poisson(3)' }
        site-table = [{ file = 'sites.csv', model = 'std:stock', ignore = 'manager' }]
        link-table = [{ file = 'links.tsv' }]";
    Case::new(composite).with("sites.csv", sites).with("links.tsv", links)
}

#[test]
fn tables_give_the_run_of_the_network_written_out() {
    let written = Case::brief(
        "50d",
        "market demand | quantity = 'poisson(3)'
        Leeds-East stock | policy = 'min-max(3, 12)', initial = 4, holding-cost = '0.5/d'
        central stock | policy = 'base-stock(30)', initial = 30, holding-cost = '0.25/d'
        source supplier
        market.supplier Leeds-East.customer
        Leeds-East.supplier central.customer | return-delay = '1d 12h'
        central.supplier source.customer | return-delay = 'uniform(2 days, 96h)'",
    );
    let case = tables(SITES, LINKS).with("designs.csv", "Leeds East.initial\n9\n");
    assert_eq!(case.results(&[])["digest"], written.json(&[])["digest"]);
    let changed = written.json(&["--set=Leeds-East.initial=9"])["digest"].clone();
    assert_eq!(case.json(&["--set=Leeds-East.initial=9"])["digest"], changed);
    assert_eq!(case.study("sweep", &["--table=designs.csv"])["points"][0]["digest"], changed);
}

#[test]
fn a_mistake_in_a_table_is_shown_at_its_cell() {
    for (from, to, place, cause) in [
        (";30;", ";thirty;", "sites.csv:5:", "`thirty`"),
        ("Initial", "Inital", "sites.csv:3:", "`initial`"),
        ("central;;", "Leeds East;;", "sites.csv:5:", "two federates"),
        (" (/d)", "", "sites.csv:4:", "give the column a unit"),
        ("\tcentral\t", "\tcentrl\t", "links.tsv:3:", "`central`"),
        ("\nmarket", "\n", "links.tsv:2:", "`from` has no value"),
    ] {
        tables(&SITES.replace(from, to), &LINKS.replace(from, to))
            .run(&[])
            .failure(2, &[place, cause]);
    }
}
