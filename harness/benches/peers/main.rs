//! Our collectors beside their peers, on the same cells in one run.
//!
//! `cargo bench --bench peers [-- NAME...]` times the named heaps or collectors, or all of them.
//! `scale` is one more name, for the heaps of 100 MiB and 1 GiB.

mod build;
mod cell;
mod chart;
mod entrants;
mod heaps;
mod rivals;
mod workload;

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use entrants::{Entrant, IDLE_PAIRS, Sample, TUNED};
use gcdiff_naive::Heap;
use heaps::Deaths;
use rivals::Side;
use workload::Workload;

const OBJECTS: usize = 4_000_000;
const MIB: f64 = (1 << 20) as f64;
/// A small heap is timed again and again, up to about this many cells in all.
const CELLS_TO_TIME: usize = 24_000_000;
const FIVE_HEAPS: [&str; 5] = ["tree", "list", "sparse", "random", "real"];

/// Median milliseconds, by collector.
type Times = BTreeMap<&'static str, f64>;

fn main() {
    let names: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let named = |name: &str| names.iter().any(|given| given == name);
    let entrants: Vec<_> = match entrants::ALL.iter().any(|(name, _)| named(name)) {
        true => entrants::ALL.into_iter().filter(|(name, _)| named(name)).collect(),
        false => entrants::ALL.into(),
    };
    let snapshot = LazyCell::new(|| {
        heaps::real().inspect_err(|error| eprintln!("The real heaps are left out: {error}")).ok()
    });
    let steady = |deaths| {
        let old = heaps::collected(snapshot.clone()?);
        Some(Workload::after(old.clone(), heaps::steady(&old, deaths)))
    };
    let fresh = |heap| Some(Workload::new(heap));
    let heaps: [(&str, &dyn Fn() -> Option<Workload>); 11] = [
        ("tree", &|| fresh(heaps::tree(OBJECTS))),
        ("list", &|| fresh(heaps::list(OBJECTS))),
        ("sparse", &|| fresh(heaps::sparse(OBJECTS))),
        ("random", &|| fresh(heaps::random(OBJECTS))),
        ("real", &|| fresh(snapshot.clone()?)),
        ("steady", &|| steady(Deaths::None)),
        ("steady-dead", &|| steady(Deaths::Few)),
        ("pairs", &|| fresh(heaps::pairs(OBJECTS))),
        ("tree-64k", &|| fresh(heaps::tree(2048))),
        ("list-64k", &|| fresh(heaps::list(2730))),
        ("random-64k", &|| fresh(heaps::random(2048))),
    ];
    let wants_all = !named("scale") && !heaps.iter().any(|(name, _)| named(name));
    let chosen = heaps.iter().filter(|(name, _)| wants_all || named(name));
    let results: BTreeMap<&str, Times> =
        chosen.filter_map(|(name, make)| Some((*name, race(name, &make()?, &entrants)))).collect();
    print_ratios(&results);
    if wants_all || named("scale") {
        print_scaling();
    }
    if names.is_empty() {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("bench");
        let json = serde_json::to_string_pretty(&results).expect("numbers can be written as JSON");
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(folder.join("peers.json"), json))
            .and_then(|()| fs::write(folder.join("peers.svg"), chart::svg(&results)))
            .expect("the target folder is writable");
        println!("\nWrote peers.json and peers.svg in {}", folder.display());
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The entrants take turns, so that a change in the machine's load falls on all alike.
fn race(heap: &str, workload: &Workload, entrants: &[(&'static str, Entrant)]) -> Times {
    println!(
        "\n{heap}: {:.2} MiB, {} objects, {:.2}% live",
        workload.bytes() as f64 / MIB,
        workload.heap.objects().len(),
        100.0 * workload.live_share()
    );
    let entrants: Vec<_> = entrants
        .iter()
        .filter(|(_, entrant)| {
            workload.pairs == 0 || matches!(entrant, Entrant::Jsw(_) | Entrant::Jsw32)
        })
        .collect();
    let has_rivals = entrants
        .iter()
        .any(|(_, entrant)| !matches!(entrant, Entrant::Jonkers(_) | Entrant::Jsw(_)));
    let mut memory = vec![1; workload.cells + 1 + 2 * (workload.pairs + IDLE_PAIRS)];
    let mut side = Side::new(if has_rivals { workload.cells } else { 0 });
    let mut samples: Vec<Vec<Sample>> = entrants.iter().map(|_| Vec::new()).collect();
    for _ in 0..(CELLS_TO_TIME / memory.len()).clamp(5, 1001) {
        entrants.iter().zip(&mut samples).for_each(|((_, entrant), samples)| {
            samples.push(entrant.run(workload, &mut memory, &mut side))
        });
    }
    let summary = |(&&(name, _), samples): (&&(&'static str, Entrant), &Vec<Sample>)| {
        let total = median(samples.iter().map(|sample| sample.phases.iter().sum()));
        let phases = (0..samples[0].phases.len())
            .map(|phase| median(samples.iter().map(|sample| sample.phases[phase])));
        let detail = match phases.collect::<Vec<_>>()[..] {
            [mark, unthread, compact] => {
                format!("mark {mark:.3}, unthread {unthread:.3}, compact {compact:.3}")
            }
            _ if samples[0].extra_bytes == 0 => String::new(),
            _ => format!("{:.3} MiB of extra memory", samples[0].extra_bytes as f64 / MIB),
        };
        println!("  {name:<26} {total:>9.3} ms   {detail}");
        (name, total)
    };
    entrants.iter().zip(&samples).map(summary).collect()
}

fn print_ratios(results: &BTreeMap<&str, Times>) {
    let heaps: Vec<&str> = FIVE_HEAPS
        .into_iter()
        .chain(results.keys().copied().filter(|heap| !FIVE_HEAPS.contains(heap)))
        .collect();
    println!(
        "\n{:<46}{}   mean of five",
        "ratio of times",
        heaps.iter().map(|heap| format!("{heap:>12}")).collect::<String>()
    );
    let peers =
        entrants::ALL.iter().filter(|(name, _)| !name.starts_with('j')).map(|&(name, _)| {
            (if name.ends_with("dead-wood") { "jonkers-dead-wood" } else { "jonkers" }, name)
        });
    for (over, under) in [
        ("jonkers-plain", "jonkers"),
        ("jsw-plain", "jsw"),
        ("jsw", "jonkers"),
        ("jonkers32", "jonkers"),
    ]
    .into_iter()
    .chain(peers)
    {
        let ratio =
            |heap: &str| Some(results.get(heap)?.get(over)? / results.get(heap)?.get(under)?);
        let shown = |ratio: Option<f64>| {
            ratio.map_or(format!("{:>12}", "-"), |ratio| format!("{ratio:>12.2}"))
        };
        let geometric_mean = FIVE_HEAPS
            .into_iter()
            .map(ratio)
            .product::<Option<f64>>()
            .map(|product| product.powf(1.0 / FIVE_HEAPS.len() as f64));
        println!(
            "{:<46}{}    {}",
            format!("{over} / {under}"),
            heaps.iter().map(|heap| shown(ratio(heap))).collect::<String>(),
            shown(geometric_mean)
        );
    }
}

fn print_scaling() {
    let shapes = [("tree", heaps::tree as fn(usize) -> Heap, 32), ("list", heaps::list, 24)];
    for (name, make, object_bytes) in shapes {
        let [small, large] = [100 << 20, 1 << 30].map(|bytes: usize| {
            let workload = Workload::new(make(bytes / object_bytes));
            race(name, &workload, &[("jonkers", Entrant::Jonkers(TUNED))])["jonkers"] * 1e6
                / workload.cells as f64
        });
        println!(
            "{name}: {small:.2} ns a cell at 100 MiB, {large:.2} at 1 GiB, ratio {:.2}",
            large / small
        );
    }
}
