//! Groups points into the fewest requests that a device is not known to refuse. Does no I/O.

use std::collections::BTreeSet;

use multidrop_protocols::modbus::Table;

use crate::{
    point::{Mapping, Span},
    spec::MOST_POINTS,
};

/// On a serial line, ten registers take about as long as the framing and silences of an exchange.
const USUAL_GAP: u16 = 10;

/// What the config allows a request to be.
#[derive(Clone, Debug)]
pub struct Limits {
    max_block: u16,
    max_gap: u16,
    /// The stretches that the points cover, with the gaps that may be read too.
    pub runs: Vec<Span>,
}

impl Limits {
    pub fn new(mappings: &[Mapping], max_block: Option<u16>, max_gap: Option<u16>) -> Self {
        let mut limits = Self {
            max_block: max_block.unwrap_or(u16::MAX),
            max_gap: max_gap.unwrap_or(USUAL_GAP),
            runs: Vec::new(),
        };
        let mut spans = BTreeSet::new();
        for mapping in mappings {
            // Unless the user forbids it, any gap is worth reading to get a scale with its value.
            let joint =
                mapping.with_exponent().filter(|joint| joint.count <= limits.block(joint.table));
            spans.extend(joint.filter(|_| max_gap.is_none()));
            spans.extend([mapping.span].into_iter().chain(mapping.exponent));
        }
        for span in spans {
            match limits.runs.last().and_then(|run| limits.bridge(*run, span)) {
                Some(longer) => *limits.runs.last_mut().expect("it was just seen") = longer,
                None => limits.runs.push(span),
            }
        }
        limits
    }

    /// The most entries in a request.
    pub fn block(&self, table: Table) -> u16 {
        self.max_block.min(table.max_read())
    }

    fn bridge(&self, first: Span, next: Span) -> Option<Span> {
        first.join(next).filter(|_| next.start() <= first.end() + u32::from(self.max_gap))
    }
}

/// What a device's refusals have shown.
#[derive(Debug, Default)]
pub struct Lessons {
    /// Reads that it refuses, each as short as could be found. No request takes one in.
    pub refused: BTreeSet<Span>,
    /// The shortest read of registers, and of bits, that it refused for its length alone.
    too_long: [Option<u16>; 2],
}

impl Lessons {
    pub fn note_too_long(&mut self, span: Span) {
        self.too_long[usize::from(span.table.holds_bits())] = Some(span.count);
    }

    fn allow(&self, span: Span) -> bool {
        let too_long = self.too_long[usize::from(span.table.holds_bits())];
        let later = self.refused.range(Span { count: 0, ..span }..);
        let mut near = later.take_while(|it| it.table == span.table && it.start() < span.end());
        too_long.is_none_or(|count| span.count < count) && !near.any(|it| span.contains(*it))
    }
}

/// The requests that read some points, and where in their replies each point is.
#[derive(Debug)]
pub struct Plan {
    pub blocks: Vec<Span>,
    /// What each point needs in one piece, in order, less what is `missing`.
    pub needs: Vec<Span>,
    /// The needs that the device refuses.
    pub missing: Vec<Span>,
    pub sources: Vec<Source>,
}

/// Kept small, as each poll goes through all of them: 16 bits count any device's points and blocks.
#[derive(Debug)]
pub struct Source {
    point: u16,
    /// `None` if the point or its scale register is missing.
    pub places: Option<(Place, Option<Place>)>,
}

const _: () = assert!(2 * MOST_POINTS <= u16::MAX as usize);

impl Source {
    pub fn point(&self) -> usize {
        self.point.into()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub block: u16,
    pub offset: u16,
}

#[derive(Debug)]
pub struct Planner {
    pub limits: Limits,
    pub lessons: Lessons,
}

impl Planner {
    pub fn plan(&self, mappings: &[Mapping], points: &[usize]) -> Plan {
        let wanted: Vec<_> = points.iter().map(|point| self.needs_of(&mappings[*point])).collect();
        let all: BTreeSet<_> = wanted
            .iter()
            .flat_map(|(value, exponent)| [Some(*value), *exponent])
            .flatten()
            .collect();
        let (missing, needs): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|need| self.lessons.refused.contains(need));
        let (mut blocks, mut block_of) = (Vec::new(), Vec::new());
        while block_of.len() < needs.len() {
            let (block, taken) = self.first_block(&needs[block_of.len()..]);
            block_of.extend(std::iter::repeat_n(blocks.len(), taken));
            blocks.push(block);
        }
        let place = |need: Span, span: Span| {
            let block = block_of[needs.binary_search(&need).ok()?];
            Some(Place { block: block as u16, offset: span.address - blocks[block].address })
        };
        let places = |mapping: &Mapping, (value, exponent): (Span, Option<Span>)| {
            let exponent = match mapping.exponent {
                Some(span) => Some(place(exponent.unwrap_or(value), span)?),
                None => None,
            };
            Some((place(value, mapping.span)?, exponent))
        };
        let sources = points.iter().zip(wanted);
        let sources = sources
            .map(|(&point, needs)| Source {
                point: point as u16,
                places: places(&mappings[point], needs),
            })
            .collect();
        Plan { blocks, needs, missing, sources }
    }

    /// The longest request that starts `needs`, and how many of them it serves.
    pub fn first_block(&self, needs: &[Span]) -> (Span, usize) {
        let mut block = needs[0];
        for (taken, need) in needs.iter().enumerate().skip(1) {
            match self.limits.bridge(block, *need).filter(|longer| self.allows(*longer)) {
                Some(longer) => block = longer,
                None => return (block, taken),
            }
        }
        (block, needs.len())
    }

    /// A value and its scale are one need where they can be, as the scale may change between reads.
    fn needs_of(&self, mapping: &Mapping) -> (Span, Option<Span>) {
        let in_one_run = |joint: Span| self.limits.runs.iter().any(|run| run.contains(joint));
        match mapping.with_exponent() {
            Some(joint) if self.allows(joint) && in_one_run(joint) => (joint, None),
            _ => (mapping.span, mapping.exponent),
        }
    }

    fn allows(&self, span: Span) -> bool {
        span.count <= self.limits.block(span.table) && self.lessons.allow(span)
    }
}
