//! What a receiver's detector has done: the routes that it took, and the work of its tree searches.

use std::fmt::{self, Display};
use std::ops::{AddAssign, BitOr};

use serde::{Deserialize, Serialize};

use super::tree::Work;

/// One way of finding LLRs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Route {
    PerAxis,
    Linear,
    Exhaustive,
    PrunedTree,
    MStack,
    Stack,
    QrdStack,
    Sphere,
    Babai,
    /// Cuts a codeword into windows, each of which takes one of the other routes.
    Windows,
}

/// In the order of [`Route`].
const NAMES: [&str; 10] = [
    "per-axis",
    "linear",
    "exhaustive",
    "pruned-tree",
    "m-stack",
    "stack",
    "qrd-stack",
    "sphere",
    "babai",
    "windows",
];

/// A set of routes. It is written as their names, as in `exhaustive+windows`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "Option<String>", from = "Option<String>")]
pub(crate) struct Routes(u16);

impl Routes {
    pub(super) fn insert(&mut self, route: Route) {
        self.0 |= 1 << route as u16;
    }

    /// `None` if no detector ran.
    pub(crate) fn named(self) -> Option<String> {
        let taken = NAMES.into_iter().enumerate().filter(|(bit, _)| self.0 >> bit & 1 == 1);
        (self.0 != 0).then(|| taken.map(|(_, name)| name).collect::<Vec<_>>().join("+"))
    }
}

impl BitOr for Routes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl From<Routes> for Option<String> {
    fn from(routes: Routes) -> Self {
        routes.named()
    }
}

/// Names that a later release has added are passed over.
impl From<Option<String>> for Routes {
    fn from(text: Option<String>) -> Self {
        let bits = text
            .iter()
            .flat_map(|text| text.split('+'))
            .filter_map(|name| NAMES.iter().position(|&known| known == name));
        Self(bits.fold(0, |set, bit| set | 1 << bit))
    }
}

/// A search is that of one tree: a codeword, or a window of one, on one subcarrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DetectorTally {
    #[serde(rename = "detector")]
    pub routes: Routes,
    pub searches: u64,
    pub total_nodes: u64,
    /// Only the searches that go lane by lane count these.
    #[serde(skip)]
    pub total_multiplications: u64,
    /// Searches whose LLRs were used though the cap on nodes had cut them short.
    pub capped_searches: u64,
}

impl DetectorTally {
    /// Whether a route ran to which more nodes or rounds could make a difference.
    pub(crate) fn depends_on_limits(&self) -> bool {
        self.searches > 0 || self.routes.0 >> Route::Windows as u16 & 1 == 1
    }

    /// Counts searches that each did this work. Whether they were capped is for the caller to count.
    pub(super) fn add_searches(&mut self, route: Route, searches: u64, work: Work) {
        self.routes.insert(route);
        self.searches += searches;
        self.total_nodes += searches * work.nodes;
        self.total_multiplications += searches * work.multiplications;
    }
}

impl AddAssign for DetectorTally {
    fn add_assign(&mut self, other: Self) {
        self.routes = self.routes | other.routes;
        self.searches += other.searches;
        self.total_nodes += other.total_nodes;
        self.total_multiplications += other.total_multiplications;
        self.capped_searches += other.capped_searches;
    }
}

impl Display for DetectorTally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.routes.named().as_deref().unwrap_or("none ran"))?;
        let mean = |total: u64| total as f64 / self.searches as f64;
        if self.searches > 0 {
            write!(f, ", {:.1} nodes a search", mean(self.total_nodes))?;
        }
        if self.capped_searches > 0 {
            write!(f, ", {} of {} stopped at the cap", self.capped_searches, self.searches)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tally_is_written_with_its_routes_by_name_and_read_back() {
        let mut tally = DetectorTally::default();
        tally.routes.insert(Route::Windows);
        tally.add_searches(Route::QrdStack, 4, Work { nodes: 30, ..Work::default() });
        assert_eq!(tally.to_string(), "qrd-stack+windows, 30.0 nodes a search");
        let json = serde_json::to_string(&tally).unwrap();
        assert_eq!(
            json,
            r#"{"detector":"qrd-stack+windows","searches":4,"total_nodes":120,"capped_searches":0}"#
        );
        assert_eq!(serde_json::from_str::<DetectorTally>(&json.replace('+', "+later+")).unwrap(), tally);
    }
}
