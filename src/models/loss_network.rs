//! A loss network with prices (Campos-Náñez and Patek, §IV).

use std::fmt;
use std::sync::Arc;

use crate::process::{Model, RateProcess, Row, SparseVector};
use crate::{Result, validate};

/// How the arrivals of a class fall with its price: the share of its peak rate that still comes.
#[derive(Clone)]
pub struct Demand(Arc<dyn Fn(f64) -> (f64, f64) + Send + Sync>);

impl Demand {
    /// Any curve: `curve(price)` gives the share and its derivative.
    pub fn new(curve: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static) -> Self {
        Self(Arc::new(curve))
    }

    /// 1 − price / `cutoff`, and nobody from the cutoff on.
    ///
    /// # Errors
    ///
    /// If the cutoff is not positive and finite.
    pub fn linear(cutoff: f64) -> Result<Self> {
        validate::positive("the cutoff price", cutoff)?;
        Ok(Self::falling_to(cutoff))
    }

    fn falling_to(cutoff: f64) -> Self {
        Self::new(
            move |price| {
                if price < cutoff { (1.0 - price / cutoff, -1.0 / cutoff) } else { (0.0, 0.0) }
            },
        )
    }
}

impl fmt::Debug for Demand {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Demand")
    }
}

/// One class of calls in a [`LossNetwork`].
#[derive(Debug, Clone)]
pub struct ServiceClass {
    route: Vec<(usize, u32)>,
    peak_rate: f64,
    demand: Demand,
    service_rate: f64,
}

impl ServiceClass {
    /// Calls that arrive at `peak_rate` times the `demand`, hold the (link, units) of `route`, and
    /// end at `service_rate`.
    ///
    /// # Errors
    ///
    /// If the route holds nothing, or a rate is not positive and finite.
    pub fn new(
        route: &[(usize, u32)],
        peak_rate: f64,
        demand: Demand,
        service_rate: f64,
    ) -> Result<Self> {
        validate::positive("the units on a route", route.iter().map(|hop| f64::from(hop.1)).sum())?;
        validate::positive("the peak rate", peak_rate)?;
        validate::positive("the service rate", service_rate)?;
        Ok(Self { route: route.to_vec(), peak_rate, demand, service_rate })
    }
}

/// Links that classes of calls share. A call is admitted if its whole route has room, and pays
/// its class's price.
///
/// The state counts the calls of each class, and the reward is the expected revenue per unit of
/// time. θ holds the prices; then the service rates and then the peak rates, where those have been
/// declared unknown. Wrap the network in [`Uniformized`](crate::process::Uniformized).
#[derive(Debug, Clone)]
pub struct LossNetwork {
    links: Vec<SharedLink>,
    classes: Vec<ServiceClass>,
    unknown_service_rates: bool,
    unknown_peak_rates: bool,
}

#[derive(Debug, Clone)]
struct SharedLink {
    capacity: u64,
    /// The (class, units) of the calls that cross it.
    users: Vec<(usize, u64)>,
}

impl LossNetwork {
    /// A network whose links have these `capacities`.
    ///
    /// # Errors
    ///
    /// If a route names a link that does not exist.
    pub fn new(capacities: &[u32], classes: Vec<ServiceClass>) -> Result<Self> {
        let mut hops = classes.iter().flat_map(|class| &class.route);
        hops.try_for_each(|hop| validate::index("link", hop.0, capacities.len()))?;
        Ok(Self::of(capacities, classes))
    }

    fn of(capacities: &[u32], classes: Vec<ServiceClass>) -> Self {
        let unused = |&capacity: &u32| SharedLink { capacity: capacity.into(), users: Vec::new() };
        let mut links: Vec<SharedLink> = capacities.iter().map(unused).collect();
        for (index, class) in classes.iter().enumerate() {
            class
                .route
                .iter()
                .for_each(|&(link, units)| links[link].users.push((index, units.into())));
        }
        Self { links, classes, unknown_service_rates: false, unknown_peak_rates: false }
    }

    /// The paper's triangle: three links of 10 units, and three classes that each hold one unit on
    /// two of them, arrive at 50 · (1 − price) and end at rate 5. A uniformization bound of 300
    /// covers all prices, and service rates up to 10.
    pub fn triangle() -> Self {
        let class = |links: [usize; 2]| ServiceClass {
            route: links.map(|link| (link, 1)).to_vec(),
            peak_rate: 50.0,
            demand: Demand::falling_to(1.0),
            service_rate: 5.0,
        };
        Self::of(&[10; 3], [[0, 1], [0, 2], [1, 2]].map(class).to_vec())
    }

    /// Takes the service rates from θ, in place of the classes' own.
    pub fn with_unknown_service_rates(mut self) -> Self {
        self.unknown_service_rates = true;
        self
    }

    /// Takes the peak arrival rates from θ, in place of the classes' own.
    pub fn with_unknown_peak_rates(mut self) -> Self {
        self.unknown_peak_rates = true;
        self
    }

    #[inline]
    fn admits(&self, calls: &[u32], class: usize) -> bool {
        self.classes[class].route.iter().all(|&(link, _)| {
            let SharedLink { capacity, users } = &self.links[link];
            let held = |&(user, units): &(usize, u64)| {
                units.saturating_mul(u64::from(calls[user]) + u64::from(user == class))
            };
            users.iter().map(held).fold(0, u64::saturating_add) <= *capacity
        })
    }

    /// The arrival rate of `class`, and its derivatives as (parameter, slope).
    #[inline]
    fn arrivals(
        &self,
        class: usize,
        theta: &[f64],
    ) -> (f64, impl Iterator<Item = (usize, f64)> + use<>) {
        let (share, slope) = (self.classes[class].demand.0)(theta[class]);
        let unknown = self.unknown_peak_rates.then(|| theta.len() - self.classes.len() + class);
        let peak = unknown.map_or(self.classes[class].peak_rate, |parameter| theta[parameter]);
        (peak * share, std::iter::once((class, peak * slope)).chain(unknown.map(|k| (k, share))))
    }

    fn validate(&self, calls: &[u32], theta: &[f64]) -> Result<()> {
        validate::length("the state", calls.len(), self.classes.len())?;
        validate::length("θ", theta.len(), self.parameter_count())
    }
}

impl Model for LossNetwork {
    type State = Vec<u32>;

    fn parameter_count(&self) -> usize {
        let groups =
            1 + usize::from(self.unknown_service_rates) + usize::from(self.unknown_peak_rates);
        groups * self.classes.len()
    }

    fn start(&self) -> Vec<u32> {
        vec![0; self.classes.len()]
    }
}

impl RateProcess for LossNetwork {
    fn rates(&self, calls: &Vec<u32>, theta: &[f64], row: &mut Row<Vec<u32>>) -> Result<()> {
        self.validate(calls, theta)?;
        for (class, &count) in calls.iter().enumerate() {
            if self.admits(calls, class) {
                let (rate, slopes) = self.arrivals(class, theta);
                let mut arrival = row.to_edited(calls, rate, |calls| calls[class] += 1);
                for (parameter, slope) in slopes {
                    arrival.slope(parameter, slope);
                }
            }
            if count > 0 {
                let unknown = self.unknown_service_rates.then_some(calls.len() + class);
                let each = unknown.map_or(self.classes[class].service_rate, |k| theta[k]);
                let mut end =
                    row.to_edited(calls, f64::from(count) * each, |calls| calls[class] -= 1);
                if let Some(parameter) = unknown {
                    end.slope(parameter, count.into());
                }
            }
        }
        Ok(())
    }

    fn reward_rate(&self, calls: &Vec<u32>, theta: &[f64], gradient: &mut SparseVector) -> f64 {
        // The call for the rates names a state or a θ of the wrong length.
        if self.validate(calls, theta).is_err() {
            return 0.0;
        }
        let revenue = |class: usize| {
            let (rate, slopes) = self.arrivals(class, theta);
            for (parameter, slope) in slopes {
                gradient.add(
                    parameter,
                    theta[class] * slope + if parameter == class { rate } else { 0.0 },
                );
            }
            theta[class] * rate
        };
        (0..calls.len()).filter(|&class| self.admits(calls, class)).map(revenue).sum()
    }
}
