//! Each estimator's time for a step on the link, and its variance × time there and on a loaded
//! queue. Then that of the automatic estimator beside coupled differences and pathwise derivatives. With no filter among the arguments, a table of bias and variance on the link follows.

mod cost;
mod peers;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::time::Instant;

use criterion::{Criterion, SamplingMode, Throughput};
use markov_reward::estimator::AutoEstimator;
use markov_reward::exact::Measures;
use markov_reward::models::Link;
use markov_reward::nalgebra::DMatrix;
use markov_reward::prelude::*;
use support::queues::SingleServer;
use support::reactions::{Reactions, Recursion};

const THETA: [f64; 3] = [8.0; 3];
const STEPS: u64 = 1_000_000;
const RUNS: u64 = 100;

type Run<'a> = dyn Fn(&Simulation) -> Result<Estimate> + 'a;

/// A way to estimate, with its name.
struct Method<'a> {
    name: &'static str,
    /// The length of its bias, where that can be solved for.
    bias: Option<f64>,
    run: Box<Run<'a>>,
}

impl<'a> Method<'a> {
    fn new(name: &'static str, run: impl Fn(&Simulation) -> Result<Estimate> + 'a) -> Self {
        Self { name, bias: None, run: Box::new(run) }
    }

    fn estimate(&self, steps: u64, seed: u64) -> Estimate {
        (self.run)(&Simulation::steps(steps).seed(seed).threads(1)).unwrap()
    }
}

fn on_the_link(link: &Link) -> Vec<Method<'_>> {
    let up_to = |most| StateSet::new(move |calls: &[u32; 3]| calls.iter().sum::<u32>() <= most);
    let (empty, busy) = (Estimator::renewal([0; 3]), Estimator::renewal([1, 3, 3]));
    let (long, short) = (Estimator::discounted(0.99), Estimator::discounted(0.5));
    let with_features = busy.clone().with_control_variate(support::quadratic());
    let mut chain = Chain::new(link, &THETA).unwrap();
    let mut methods: Vec<Method> = [
        ("Renewal at the empty link", empty.clone(), false),
        ("Renewal at (1, 3, 3)", busy.clone(), false),
        ("Truncated at 5 units", empty.clone().with_truncation(up_to(5)), false),
        ("Truncated at 7 units", empty.with_truncation(up_to(7)), false),
        ("Discount 0.99", long.clone(), false),
        ("Discount 0.99, tabulated", long, true),
        ("Discount 0.9", Estimator::discounted(0.9), false),
        ("Discount 0.5, tabular critic", short.with_critic(Critic::tabular()), false),
        (
            "Renewal at (1, 3, 3), tabular control variate",
            busy.with_control_variate(Critic::tabular()),
            false,
        ),
        ("Renewal at (1, 3, 3), quadratic control variate", with_features.clone(), false),
        ("The same from tables", with_features, true),
    ]
    .into_iter()
    .map(|(name, estimator, tabulated)| {
        let bias = chain.estimator_mean(&estimator).ok().map(|mean| mean.bias.norm());
        let estimate = if tabulated { Estimator::estimate_tabulated } else { Estimator::estimate };
        Method { bias, ..Method::new(name, move |run| estimate(&estimator, link, &THETA, run)) }
    })
    .collect();
    methods.push(Method::new("Automatic", |run| AutoEstimator::new().estimate(link, &THETA, run)));
    methods
}

fn on_the_queue(queue: &SingleServer) -> Vec<Method<'_>> {
    let (renewal, theta) = (|| Estimator::renewal(0), &queue.theta);
    let with_table = renewal().with_control_variate(Critic::tabular());
    vec![
        Method::new("Renewal", move |run| renewal().estimate(queue, theta, run)),
        Method::new("Tabular control variate", move |run| with_table.estimate(queue, theta, run)),
        Method::new("Automatic", |run| AutoEstimator::new().estimate(queue, theta, run)),
    ]
}

fn table(link: &Link, methods: &[Method]) {
    let exact = Chain::new(link, &THETA).unwrap().long_run().unwrap().gradient;
    println!(
        "| Estimator | Bias | Variance × steps | Squared error × steps | ns a step | Variance × time (µs) |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for method in methods {
        let start = Instant::now();
        let errors: Vec<_> =
            (0..RUNS).map(|seed| method.estimate(STEPS, seed).gradient - &exact).collect();
        let nanoseconds = 1e9 * start.elapsed().as_secs_f64() / (RUNS * STEPS) as f64;
        let errors = DMatrix::from_columns(&errors);
        let variance = errors.column_variance().sum() * (STEPS * RUNS / (RUNS - 1)) as f64;
        let squared = errors.norm_squared() * (STEPS / RUNS) as f64;
        let bias = match method.bias {
            Some(bias) => format!("{bias:.3}"),
            None => format!("{:.3} (measured)", errors.column_mean().norm()),
        };
        let (name, cost) = (method.name, variance * nanoseconds / 1e3);
        println!(
            "| {name} | {bias} | {variance:.1} | {squared:.1} | {nanoseconds:.1} | {cost:.2} |"
        );
    }
}

fn beside_peers(criterion: &mut Criterion<cost::VarianceTimesTime>) {
    let mut compare = |name: String, [own, peer]: [&dyn Fn(u64) -> f64; 2]| {
        let mut group = criterion.benchmark_group(format!("variance × time beside a peer, {name}"));
        group.sampling_mode(SamplingMode::Flat).sample_size(10);
        for (name, variance) in [("Automatic", own), ("Peer", peer)] {
            let mut seed = 0;
            group.bench_function(name, |bencher| cost::measure(bencher, &mut seed, variance));
        }
        group.finish();
    };
    let simulation = |steps, seed| Simulation::steps(steps).seed(seed).threads(1);
    for model in Reactions::ALL {
        let measures = Measures::new().with("total", model.objective());
        let own = |seed| {
            let (process, run) = (ContinuousTime::new(model), simulation(STEPS, seed));
            let found = AutoEstimator::new().measure(&process, model.theta(), &measures, &run);
            found.unwrap().get("total").unwrap().std_error.norm_squared()
        };
        compare(format!("{model:?}"), [&own, &|seed| peers::coupled_differences(model, seed)]);
    }
    for (model, theta) in [(Recursion::Autoregression, 0.9), (Recursion::Waits, 1.25)] {
        let own = |seed| {
            let found =
                AutoEstimator::new().estimate(&model, &[theta], &simulation(4 * STEPS, seed));
            found.unwrap().std_error.norm_squared()
        };
        compare(
            format!("{model:?}"),
            [&own, &|seed| peers::pathwise(model, theta, 4 * STEPS, seed)],
        );
    }
}

fn main() {
    let (link, queue) = (Link::paper(1.0).unwrap(), SingleServer::at_load(0.9));
    let (of_link, of_queue) = (on_the_link(&link), on_the_queue(&queue));
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("estimate on the link");
    group.throughput(Throughput::Elements(STEPS)).sample_size(10);
    for method in &of_link {
        group.bench_function(method.name, |bencher| bencher.iter(|| method.estimate(STEPS, 1)));
    }
    group.finish();

    // The variance is each run's own, so the runs are long enough for that to be reliable.
    let mut criterion = criterion.with_measurement(cost::VarianceTimesTime);
    for (name, methods, steps) in
        [("the link", &of_link, STEPS), ("a queue at load 0.9", &of_queue, 4 * STEPS)]
    {
        let mut group = criterion.benchmark_group(format!("variance × time on {name}"));
        group.sampling_mode(SamplingMode::Flat).sample_size(20);
        for method in methods {
            let mut seed = 0;
            group.bench_function(method.name, |bencher| {
                cost::measure(bencher, &mut seed, |seed| {
                    method.estimate(steps, seed).std_error.norm_squared()
                });
            });
        }
        group.finish();
    }
    beside_peers(&mut criterion);
    if std::env::args().skip(1).eq(["--bench"]) {
        table(&link, &of_link);
    }
}
