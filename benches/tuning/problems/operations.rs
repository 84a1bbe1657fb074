//! Problems from operations research with far optima, rare events and unstable starts.

use std::rc::Rc;

use markov_reward::prelude::*;
use markov_reward::rand_distr::{Distribution, StandardNormal};

use super::super::environment::Simulated;
use super::super::forms::{Bare, Drawn, Rates};
use super::super::problem::{Problem, maximum, solved};

pub fn all() -> Vec<Problem> {
    vec![
        reorder(),
        dual_sourcing(),
        jackson(),
        jackson_by_rates(),
        ride_hailing(),
        breakdowns(),
        overloaded(true),
        overloaded(false),
    ]
}

/// An (s, S) rule with a logistic trigger, and S rounded at random. Demand is Poisson(10), an order
/// costs 64, and an item 1 in stock or 9 on backorder.
#[derive(Clone)]
struct Reorder;

impl Model for Reorder {
    type State = i32;

    fn parameter_count(&self) -> usize {
        2
    }

    fn start(&self) -> i32 {
        0
    }
}

impl Smooth for Reorder {
    fn transitions(&self, &stock: &i32, theta: &Theta, row: &mut RealRow<i32>) -> Result<()> {
        let below = theta.get(1).value().floor();
        let rounds_up = theta.get(1) - below;
        let (orders, mut levels) = match stock {
            ..=-20 => (Real::from(1.0), Vec::new()),
            _ => {
                let orders = (theta.get(0) - f64::from(stock)).logistic();
                (orders, vec![(stock, 1.0 - orders, 0.0)])
            }
        };
        levels.push((below as i32, orders * (1.0 - rounds_up), -64.0));
        levels.push((below as i32 + 1, orders * rounds_up, -64.0));
        let mut demands = [1.0; 31];
        (1..demands.len()).for_each(|k| demands[k] = demands[k - 1] * 10.0 / k as f64);
        let total: f64 = demands.iter().sum();
        for (level, chance, fee) in levels {
            for (demand, weight) in (0..).zip(demands) {
                row.to(level.max(stock) - demand, chance * (weight / total)).pay(fee);
            }
        }
        Ok(())
    }

    fn reward(&self, &stock: &i32, _: &Theta) -> Real {
        Real::from(-f64::from(stock.max(-9 * stock)))
    }
}

pub fn reorder() -> Problem {
    let exact = solved(Derived::new(Reorder), Objective::AverageReward);
    let (name, best) = ("Reorder point, rounded at random", exact(&[6.3568, 40.0]));
    Problem::new(name, Derived::new(Reorder), Objective::AverageReward, &[10.0, 20.0], exact, best)
        .within(&[(-10.0, 100.0), (1.0, 100.0)])
}

/// A dual-index rule with the numbers of SimOpt's DUALSOURCING-1, whose two levels have noise of
/// spread 2. The optimum is 18 such spreads away.
pub fn dual_sourcing() -> Problem {
    /// A day from [stock, due today, due tomorrow]. Returns its cost, the demand and the two scores.
    fn day(state: &mut [f64; 3], theta: &[f64], stream: &mut Stream) -> (f64, f64, [f64; 2]) {
        let noise: [f64; 3] = [(); 3].map(|()| StandardNormal.sample(stream));
        let ([stock, today, tomorrow], demand) = (*state, (30.0 + 10.0 * noise[2]).max(0.0));
        let fast = (theta[0] + 2.0 * noise[0] - stock - today).max(0.0);
        let slow = (theta[1] + 2.0 * noise[1] - stock - today - tomorrow - fast).max(0.0);
        let left = stock + today + fast - demand;
        *state = [left, tomorrow, slow];
        let cost = 110.0 * fast + 100.0 * slow + (5.0 * left).max(-495.0 * left);
        (cost, demand, [noise[0] / 2.0, noise[1] / 2.0])
    }
    const START: [f64; 3] = [40.0, 0.0, 0.0];
    let model = Drawn {
        start: START,
        parameters: 2,
        step: |state, theta, stream, step| {
            let (cost, _, scores) = day(state, theta, stream);
            step.pay(-cost).score(0, scores[0]).score(1, scores[1]);
        },
    };
    // Simulated on common random numbers, with the demand as a control variate.
    let value = |theta: &[f64]| {
        let (mut state, mut stream) = (START, Stream::new(u64::MAX, 0));
        let days = (0..300_000).map(|_| day(&mut state, theta, &mut stream));
        -days.map(|(cost, demand, _)| cost - 100.0 * (demand - 30.003_82)).sum::<f64>() / 3e5
    };
    let best = value(&[49.31, 116.07]);
    Problem::new("Dual sourcing", model, Objective::AverageReward, &[50.0, 80.0], value, best)
        .within(&[(0.0, f64::INFINITY); 2])
}

/// The service rate of one of the 30 stations.
fn rate(station: usize) -> f64 {
    1.0 + [0.2, 0.1, 0.3][station / 10] * (station % 10) as f64
}

/// Jobs arrive at the rate 8, and a softmax sends them to one of ten stations in each of three
/// stages. Jackson's theorem gives the number of jobs, and the square-root rule its minimum.
pub fn jackson() -> Problem {
    fn shares(theta: &[f64], stage: usize) -> [f64; 10] {
        let weights: [f64; 10] = std::array::from_fn(|k| theta[10 * stage + k].exp());
        weights.map(|weight| weight / weights.iter().sum::<f64>())
    }
    /// The first of `weights` at which their sum passes `point`.
    fn passing(mut weights: impl Iterator<Item = f64>, mut point: f64) -> Option<usize> {
        weights.position(|weight| {
            point -= weight;
            point < 0.0
        })
    }
    let model = Drawn {
        start: [0_u32; 30],
        parameters: 30,
        step: |jobs, theta, stream, step| {
            step.earn(-f64::from(jobs.iter().sum::<u32>()));
            // The service rates sum to 57.
            let stage = match passing((0..30).map(rate), 65.0 * stream.uniform()) {
                None => 0,
                Some(station) if jobs[station] == 0 => return,
                Some(station) => {
                    jobs[station] -= 1;
                    station / 10 + 1
                }
            };
            if stage < 3 {
                let shares = shares(theta, stage);
                let chosen = passing(shares.into_iter(), stream.uniform()).unwrap_or(9);
                for (k, share) in shares.into_iter().enumerate() {
                    step.score(10 * stage + k, f64::from(k == chosen) - share);
                }
                jobs[10 * stage + chosen] += 1;
            }
        },
    };
    let exact = |theta: &[f64]| {
        let flow = |station: usize| 8.0 * shares(theta, station / 10)[station % 10];
        -(0..30).map(|k| flow(k) / (rate(k) - flow(k)).max(0.0)).sum::<f64>()
    };
    let name = "Routing to 30 stations";
    Problem::new(name, model, Objective::AverageReward, &[0.0; 30], exact, -23.555_255)
}

/// The same network by its rates, of which a row has up to 220.
#[derive(Clone)]
struct Stages;

impl Model for Stages {
    type State = [u32; 30];

    fn parameter_count(&self) -> usize {
        30
    }

    fn start(&self) -> [u32; 30] {
        [0; 30]
    }
}

impl Smooth for Stages {
    fn transitions(
        &self,
        jobs: &[u32; 30],
        theta: &Theta,
        row: &mut RealRow<[u32; 30]>,
    ) -> Result<()> {
        let weights: [Real; 30] = std::array::from_fn(|k| theta.get(k).exp());
        let sums: [Real; 3] = std::array::from_fn(|stage| weights[10 * stage..][..10].iter().sum());
        let shares: [Real; 30] = std::array::from_fn(|k| weights[k] / sums[k / 10]);
        (0..10).for_each(|to| _ = row.to_edited(jobs, 8.0 * shares[to], |jobs| jobs[to] += 1));
        for from in (0..30).filter(|&station| jobs[station] > 0) {
            if from >= 20 {
                row.to_edited(jobs, rate(from), |jobs| jobs[from] -= 1);
                continue;
            }
            for to in (10 * (from / 10 + 1)..).take(10) {
                row.to_edited(jobs, rate(from) * shares[to], |jobs| {
                    (jobs[from], jobs[to]) = (jobs[from] - 1, jobs[to] + 1);
                });
            }
        }
        Ok(())
    }

    fn reward(&self, jobs: &[u32; 30], _: &Theta) -> Real {
        -Real::from(jobs.iter().sum::<u32>())
    }
}

pub fn jackson_by_rates() -> Problem {
    let Problem { start, exact, best, environment, .. } = jackson();
    let (name, model) =
        ("Routing to 30 stations, by rates", ContinuousTime::new(Derived::new(Stages)));
    let mut problem = Problem::new(name, model, Objective::AverageReward, &start, exact, best);
    problem.environment = environment;
    problem
}

/// Eight zones share 40 cars. A zone's riders come at its demand times e^(−price), and are lost if it
/// has no car. They choose among the other zones in proportion to their pull.
#[derive(Clone)]
struct Cars;

impl Cars {
    const DEMAND: [f64; 8] = [8.0, 6.0, 5.0, 4.0, 3.0, 2.0, 2.0, 1.0];
    const PULL: [f64; 8] = [1.0, 2.0, 2.0, 3.0, 3.0, 4.0, 2.0, 3.0];
}

impl Model for Cars {
    type State = Vec<u32>;

    fn parameter_count(&self) -> usize {
        8
    }

    fn start(&self) -> Vec<u32> {
        vec![5; 8]
    }
}

impl Smooth for Cars {
    fn transitions(
        &self,
        cars: &Vec<u32>,
        theta: &Theta,
        row: &mut RealRow<Vec<u32>>,
    ) -> Result<()> {
        for (from, price) in theta.iter().enumerate().filter(|zone| cars[zone.0] > 0) {
            let riders = (-price).exp() * Self::DEMAND[from] / (20.0 - Self::PULL[from]);
            for to in (0..8).filter(|&to| to != from) {
                let drive =
                    |cars: &mut Vec<u32>| (cars[from], cars[to]) = (cars[from] - 1, cars[to] + 1);
                row.to_edited(cars, riders * Self::PULL[to], drive).pay(price);
            }
        }
        Ok(())
    }
}

pub fn ride_hailing() -> Problem {
    // The closed network has a product form, whose throughput follows by mean value analysis.
    let exact = |theta: &[f64]| {
        let visits = Cars::PULL.map(|pull| pull * (20.0 - pull));
        let (mut waiting, mut throughput) = ([0.0; 8], 0.0);
        for cars in 1..=40 {
            let time = |k: usize| visits[k] * theta[k].exp() / Cars::DEMAND[k] * (1.0 + waiting[k]);
            let times: [f64; 8] = std::array::from_fn(time);
            throughput = f64::from(cars) / times.iter().sum::<f64>();
            waiting = times.map(|time| throughput * time);
        }
        throughput * visits.iter().zip(theta).map(|(visits, price)| visits * price).sum::<f64>()
    };
    let best = exact(&[2.9004, 2.0544, 1.8721, 1.3372, 1.0495, 0.4386, 0.9558, 0.0]);
    let (model, average) = (ContinuousTime::new(Derived::new(Cars)), Objective::AverageReward);
    let mut problem = Problem::new("Ride hailing", model, average.clone(), &[1.0; 8], exact, best);
    let uniformized = Box::new(Uniformized::new(Derived::new(Cars), 31.1).unwrap());
    problem.environment = Box::new(Simulated::new(Rc::new(uniformized), average));
    problem.within(&[(0.0, 6.0); 8])
}

/// M/M/1/30 whose server fails at the rate 0.001. θ holds the rates of service and of repair.
pub fn breakdowns() -> Problem {
    let rates = Rates {
        start: (0_u32, true),
        parameters: 2,
        rates: |&(jobs, is_up), theta, row| {
            if jobs < 30 {
                row.to((jobs + 1, is_up), 1.0);
            }
            if !is_up {
                row.to((jobs, true), theta[1]).slope(1, 1.0);
                return;
            }
            row.to((jobs, false), 1e-3);
            if jobs > 0 {
                row.to((jobs - 1, true), theta[0]).slope(0, 1.0);
            }
        },
        reward: |&(jobs, _), theta, gradient| {
            gradient.add(0, -1.0);
            gradient.add(1, -10.0);
            -f64::from(jobs) - theta[0] - 10.0 * theta[1]
        },
    };
    let (model, average) = (ContinuousTime::new(rates.clone()), Objective::AverageReward);
    let exact = solved(model.clone(), average.clone());
    let best = maximum(&exact, &[2.0, 0.055]);
    let mut problem =
        Problem::new("Rare breakdowns", model, average.clone(), &[4.0, 0.2], exact, best);
    // The peers need steps of equal length.
    let uniformized = Box::new(Uniformized::new(rates, 11.01).unwrap());
    problem.environment = Box::new(Simulated::new(Rc::new(uniformized), average));
    problem.within(&[(0.1, 10.0), (0.001, 10.0)])
}

/// M/M/1 from a service rate at which it is unstable. Regret counts from the highest rate.
pub fn overloaded(has_rows: bool) -> Problem {
    let model = Rates {
        start: 0_u32,
        parameters: 1,
        rates: |&jobs, theta, row| {
            row.to(jobs + 1, 1.0);
            if jobs > 0 {
                row.to(jobs - 1, theta[0]).slope(0, 1.0);
            }
        },
        reward: |&jobs, theta, gradient| {
            gradient.add(0, -4.0);
            -f64::from(jobs) - 4.0 * theta[0]
        },
    };
    let (model, average) = (Uniformized::new(model, 4.0).unwrap(), Objective::AverageReward);
    let exact = |theta: &[f64]| -(theta[0] - 1.0).max(0.0).recip() - 4.0 * theta[0];
    let problem = match has_rows {
        true => Problem::new("Overloaded start", model, average, &[0.8], exact, -8.0),
        false => {
            Problem::new("Overloaded start, from draws", Bare(model), average, &[0.8], exact, -8.0)
        }
    };
    problem.within(&[(0.5, 3.0)]).counting_from(exact(&[3.0]))
}
