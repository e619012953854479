//! Times, time zones and frequencies.

use pyo3::prelude::*;

use super::convert::{Integers, Vector};
use super::records::{fields, received, returned};
use crate::forecast::calendar::{Calendar, Frequency, Time};
use crate::forecast::frequency::{Anchor, StepHints};
use crate::forecast::panel::Times;
use crate::forecast::zone::Zone;
use crate::require;
use crate::runtime::{Error, Result, ensure_memory};

impl<'py> FromPyObject<'_, 'py> for Times {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        fields!(given => values: Bound<PyAny>, tick: i128);
        Ok(match tick {
            0 => Self::Numbers(values.extract::<Vector>()?.0),
            _ => Self::Dates { counts: values.extract::<Integers<i64>>()?.0, tick },
        })
    }
}

#[derive(IntoPyObject)]
enum TimeValues {
    Numbers(Vector),
    Counts(Integers<i64>),
}

returned!(Times, |times| Times {
    tick: if let Times::Dates { tick, .. } = times { tick } else { 0 },
    values: match times {
        Times::Numbers(numbers) => TimeValues::Numbers(Vector(numbers)),
        Times::Dates { counts, .. } => TimeValues::Counts(Integers(counts)),
    },
});

received!(Frequency, |unit: String, length: f64, day: i8, is_business: bool| {
    let is_whole = unit == "number" || (length.fract() == 0.0 && length < 1e18);
    match unit.as_str() {
        _ if !(length > 0.0 && is_whole) => Err(Error::invalid("freq is too long, or not whole"))?,
        "number" => Self::Number(length),
        "nanoseconds" => Self::Nanoseconds(length as i128),
        "clock" => Self::Clock(length as i128),
        "days" => Self::Days(length as i64),
        "weekdays" if length < 128.0 => Self::Weekdays(length as u8),
        "months" if day > 0 => Self::Months { count: length as i64, day, is_business },
        _ => Err(Error::invalid(format!("unknown frequency {unit:?}")))?,
    }
});

fn described(frequency: Frequency) -> (&'static str, f64, i8, bool) {
    match frequency {
        Frequency::Number(step) => ("number", step, 1, false),
        Frequency::Nanoseconds(step) => ("nanoseconds", step as f64, 1, false),
        Frequency::Clock(step) => ("clock", step as f64, 1, false),
        Frequency::Days(count) => ("days", count as f64, 1, false),
        Frequency::Weekdays(mask) => ("weekdays", mask.into(), 1, false),
        Frequency::Months { count, day, is_business } => ("months", count as f64, day, is_business),
    }
}

returned!(Frequency, |frequency| Frequency {
    unit: described(frequency).0,
    length: described(frequency).1,
    day: described(frequency).2,
    is_business: described(frequency).3,
});

received!(StepHints, |frequency: Option<Frequency>,
                      names_day: bool,
                      anchor: Option<(i64, i64)>,
                      if_alone: Option<Frequency>| {
    let anchor = anchor.map(|(place, cycle)| Anchor { place, cycle: cycle.max(1) });
    Self { frequency, names_day, anchor, if_alone }
});

received!(Zone, |changes: Integers<i64>, offsets: Integers<i64>| {
    Self::new(&changes.0, &offsets.0)?
});

fn all(times: &Times) -> Result<Vec<Time>> {
    (0..times.len()).map(|row| times.get(row)).collect()
}

fn latest(times: &Times) -> Result<Time> {
    let later = |a: Time, b: Time| if b > a { b } else { a };
    all(times)?.into_iter().reduce(later).ok_or_else(|| Error::invalid("there are no times"))
}

#[pyclass(frozen, name = "Calendar", module = "amble._core")]
pub struct PyCalendar(pub Calendar);

#[pymethods]
impl PyCalendar {
    /// The latest of `origin` is step 0.
    #[new]
    fn new(frequency: Frequency, origin: Times, zone: Zone) -> Result<Self> {
        Ok(Self(Calendar { frequency, origin: latest(&origin)?, zone }))
    }

    #[staticmethod]
    fn find(py: Python<'_>, times: Times, zone: Zone, hints: StepHints) -> Result<Self> {
        require!(times.len() > 0, "there are no times");
        py.detach(|| {
            let mut times = all(&times)?;
            times.sort_by(Time::order);
            Calendar::of(&times, &zone, hints).map(Self)
        })
    }

    #[getter]
    fn frequency(&self) -> Frequency {
        self.0.frequency
    }

    /// In the form of `times`.
    fn origin(&self, times: Times) -> Result<Times> {
        times.like([Some(self.0.origin)])
    }

    /// Whether its days are those of UTC, whatever zone it was found with.
    #[getter]
    fn is_utc(&self) -> bool {
        self.0.zone == Zone::utc()
    }

    /// In steps: elapsed, and on the wall clock.
    fn positions(&self, py: Python<'_>, times: Times) -> Result<(Vector, Vector)> {
        let position = |row| self.0.position(times.get(row)?);
        let (elapsed, clock) =
            py.detach(|| (0..times.len()).map(position).collect::<Result<_>>())?;
        Ok((Vector(elapsed), Vector(clock)))
    }

    /// The next steps after the latest of `times`, in their form.
    fn after(&self, times: Times, count: usize) -> Result<Times> {
        ensure_memory(16.0 * count as f64, || ("the forecast".into(), "Shorten the horizon."))?;
        times.like(self.0.times_after(latest(&times)?, count)?.into_iter().map(Some))
    }
}
