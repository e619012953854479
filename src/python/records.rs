//! How a Rust value is read from, or written as, a dataclass of `amble._records`.

/// Binds each attribute of a record to a variable of the same name.
macro_rules! fields {
    ($record:expr => $($field:ident: $kind:ty),*) => {$(
        let name = pyo3::intern!($record.py(), stringify!($field));
        let $field: $kind = $record.getattr(name)?.extract()?;
    )*};
}

/// Lets a type be an argument: the record's fields, then the value that they make.
macro_rules! received {
    ($type:ty, |$($field:ident: $kind:ty),*| $value:expr) => {
        impl<'py> FromPyObject<'_, 'py> for $type {
            type Error = PyErr;

            fn extract(record: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
                $crate::python::records::fields!(record => $($field: $kind),*);
                Ok($value)
            }
        }
    };
}

/// Lets a type be a result: the record's class, with each field's value.
macro_rules! returned {
    ($type:ty, |$it:pat_param| $class:ident { $($field:ident: $value:expr),* $(,)? }) => {
        impl<'py> IntoPyObject<'py> for $type {
            type Target = PyAny;
            type Output = Bound<'py, PyAny>;
            type Error = PyErr;

            fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
                static CLASS: pyo3::sync::PyOnceLock<Py<PyAny>> = pyo3::sync::PyOnceLock::new();
                let ($it, fields) = (self, pyo3::types::PyDict::new(py));
                $(fields.set_item(pyo3::intern!(py, stringify!($field)), $value)?;)*
                CLASS.import(py, "amble._records", stringify!($class))?.call((), Some(&fields))
            }
        }
    };
}

pub(super) use {fields, received, returned};

/// The name of a record's class, where an argument may be one of several.
pub fn class_of(record: &pyo3::Bound<'_, pyo3::PyAny>) -> pyo3::PyResult<String> {
    use pyo3::types::{PyAnyMethods, PyTypeMethods};
    record.get_type().name()?.extract()
}
