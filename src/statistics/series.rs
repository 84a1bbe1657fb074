//! Statistics of a series of residuals, one for each batch of each path.

/// Batches joined into longer ones, none of which spans two paths.
pub(crate) struct Groups {
    groups: Vec<Group>,
}

pub(crate) struct Group {
    pub path: usize,
    /// Its place on the path.
    pub place: usize,
    pub steps: f64,
    /// Where its batches end in the series.
    end: usize,
}

impl Groups {
    /// Cuts each path into `count` groups of about equal length, or fewer if it lacks the batches.
    /// `lengths` has the steps of each batch of each path.
    pub fn new(lengths: &[Vec<f64>], count: usize) -> Self {
        let (mut groups, mut end) = (Vec::<Group>::new(), 0);
        for (path, batches) in lengths.iter().enumerate() {
            let (scale, mut before) = (count as f64 / batches.iter().sum::<f64>(), 0.0);
            for &steps in batches {
                let place = (((before + 0.5 * steps) * scale) as usize).min(count - 1);
                (before, end) = (before + steps, end + 1);
                match groups.last_mut().filter(|last| (last.path, last.place) == (path, place)) {
                    Some(last) => (last.steps, last.end) = (last.steps + steps, end),
                    None => groups.push(Group { path, place, steps, end }),
                }
            }
        }
        Self { groups }
    }

    pub fn len(&self) -> usize {
        self.groups.len()
    }

    /// Each group with its sum of `series`.
    pub fn sums<'a>(&'a self, series: &'a [f64]) -> impl Iterator<Item = (&'a Group, f64)> {
        self.groups.iter().scan(0, |start, group| {
            Some((group, series[std::mem::replace(start, group.end)..group.end].iter().sum()))
        })
    }

    /// The variance of the sum of `series`, which is centred, if the groups are independent.
    pub fn variance(&self, series: &[f64]) -> f64 {
        let squares: f64 = self.sums(series).map(|(_, sum)| sum * sum).sum();
        squares * self.len() as f64 / (self.len() - 1).max(1) as f64
    }

    /// The correlation between neighbours on a path, and the number of such pairs.
    pub fn correlation(&self, series: &[f64]) -> (f64, usize) {
        let (mut products, mut squares, mut pairs, mut last) = (0.0, 0.0, 0, (usize::MAX, 0.0));
        for (group, sum) in self.sums(series) {
            if last.0 == group.path {
                products += last.1 * sum;
                pairs += 1;
            }
            squares += sum * sum;
            last = (group.path, sum);
        }
        (ratio(products * self.len() as f64, squares * pairs as f64).min(1.0), pairs)
    }

    /// Whether the classes into which `class_of` puts the paths differ by more than the spread
    /// inside them explains: an analysis of variance at a level of about 1e-4.
    pub fn classes_differ(&self, series: &[f64], class_of: impl Fn(usize) -> usize) -> bool {
        let (mut classes, mut squares) = (Vec::<(f64, f64)>::new(), 0.0);
        for (group, sum) in self.sums(series) {
            let class = class_of(group.path);
            classes.resize(classes.len().max(class + 1), (0.0, 0.0));
            classes[class] = (classes[class].0 + sum, classes[class].1 + group.steps);
            squares += sum * sum / group.steps;
        }
        classes.retain(|class| class.1 > 0.0);
        if classes.len() < 2 || classes.len() == self.len() {
            return false;
        }
        let between: f64 = classes.iter().map(|(sum, steps)| sum * sum / steps).sum();
        let [upper, lower] = [classes.len() - 1, self.len() - classes.len()].map(|n| n as f64);
        let fisher = ratio(between / upper, (squares - between).max(1e-12 * squares) / lower);
        // Paulson's approximation: the cube root of F is close to normal.
        let (root, upper, lower) = (fisher.cbrt(), 2.0 / (9.0 * upper), 2.0 / (9.0 * lower));
        let score = (root * (1.0 - lower) - (1.0 - upper)) / (upper + root * root * lower).sqrt();
        fisher > 3.0 && score > 3.7
    }
}

/// The sums of powers of centred terms, from which the shape of their sum follows.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moments {
    pub count: f64,
    /// Σ |x|.
    pub sizes: f64,
    pub squares: f64,
    /// Σ x · |x|.
    pub signed_squares: f64,
    pub cubes: f64,
}

impl Moments {
    /// Those of `series`, with neighbours joined so that there are about `count` terms at most.
    pub fn of(series: &[f64], count: usize) -> Self {
        let joined = ((series.len() + count / 2) / count).max(1);
        let mut moments = Self::default();
        series.chunks(joined).for_each(|chunk| moments.add(chunk.iter().sum()));
        moments
    }

    pub fn add(&mut self, term: f64) {
        self.count += 1.0;
        self.sizes += term.abs();
        self.squares += term * term;
        self.signed_squares += term * term.abs();
        self.cubes += term * term * term;
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.sizes += other.sizes;
        self.squares += other.squares;
        self.signed_squares += other.signed_squares;
        self.cubes += other.cubes;
    }

    /// The skewness of the sum.
    pub fn skewness(&self) -> f64 {
        ratio(self.cubes, self.squares.powf(1.5))
    }

    /// How many terms of equal size would have the same sums: (Σ |x|)² / Σ x². Of normal terms it
    /// is 64%. It uses low moments only, so that a run which lacks its largest terms still shows
    /// that it should have had them.
    pub fn effective_count(&self) -> f64 {
        if self.squares > 0.0 { self.sizes / self.squares * self.sizes } else { self.count }
    }

    /// From 0, if the variance lies evenly on both sides, to 1, if it lies on one.
    pub fn one_sidedness(&self) -> f64 {
        self.side().abs()
    }

    /// The same, with the sign of that side.
    pub fn side(&self) -> f64 {
        ratio(self.signed_squares, self.squares)
    }
}

/// Kelly's skewness of `series`, from its deciles and its median. Unlike the moments, those do not
/// depend on whether the run happened to meet its largest terms.
pub(crate) fn decile_skewness(series: &[f64]) -> f64 {
    let mut sorted = series.to_vec();
    sorted.sort_by(f64::total_cmp);
    let decile = |tenths: usize| sorted.get(sorted.len() * tenths / 10).copied().unwrap_or(0.0);
    ratio(decile(9) + decile(1) - 2.0 * decile(5), decile(9) - decile(1))
}

/// The quotient, or 0 if there is none.
pub(crate) fn ratio(numerator: f64, denominator: f64) -> f64 {
    Some(numerator / denominator).filter(|ratio| ratio.is_finite()).unwrap_or(0.0)
}
