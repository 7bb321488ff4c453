//! The tutorials' commands, as they are written.

use crate::composing_and_exporting::follow;
use crate::support::harness::Case;

#[test]
fn the_analyst_finds_the_newsvendors_level() {
    let printed = follow(&Case::new(""), "tutorials/first-study.md");
    // The least level that covers three days' sales 9 times in 10. For a Poisson mean of 9, 12
    // covers 87.6% and 13 covers 92.6%.
    assert!(printed.contains("points is shop.policy.level = 13."), "{printed}");
    assert!(printed.contains("express") && printed.contains("Reproduced"), "{printed}");
}

#[test]
fn the_vendor_builds_a_model_and_hands_it_over() {
    let case = Case::new("");
    case.python("");
    let printed = follow(&case, "tutorials/first-model.md");
    let (own, customers) = printed.split_once("Wrote workshop.hpk").unwrap();
    assert!(own.contains("lead-time") && customers.contains("1 of 3 parameters"), "{printed}");
    assert!(customers.contains("shipped") && customers.contains("digest"), "{customers}");
}
