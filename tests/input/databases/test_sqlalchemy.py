"""A query through SQLAlchemy selects the rows that SQLAlchemy itself would."""

import datetime
import decimal
import enum
import uuid

import pandas as pd
import pytest

import fastlogit as fl
from support import assert_same_fit

sa = pytest.importorskip("sqlalchemy")
orm = pytest.importorskip("sqlalchemy.orm")


class Size(enum.Enum):
    small, medium, large = 1, 2, 3


class Cents(sa.TypeDecorator):
    impl, cache_ok = sa.Integer, True

    def process_bind_param(self, value, dialect):
        return round(100 * value)


# For each column: its type, and its value in the rows whose w is k.
TYPED = {
    "moment": (sa.DateTime(), lambda k: datetime.datetime(2024, 5, k)),
    "day": (sa.Date(), lambda k: datetime.date(2024, 5, k)),
    "clock": (sa.Time(), lambda k: datetime.time(k)),
    "span": (sa.Interval(), lambda k: datetime.timedelta(hours=k)),
    "amount": (sa.Numeric(6, 2), lambda k: decimal.Decimal(k) / 4),
    "token": (sa.Uuid(), lambda k: uuid.UUID(int=k << 100 | 0xABC)),
    "size": (sa.Enum(Size, native_enum=False), Size),
    "price": (Cents(), lambda k: k / 10),
}


@pytest.fixture(params=["sqlite", "psycopg", "psycopg2"])
def database(request, tmp_path):
    url = f"sqlite:///{tmp_path}/a.db"
    if request.param != "sqlite":
        parts = dict(part.split("=") for part in request.getfixturevalue("postgres").split())
        url = "postgresql+{driver}://{user}@{host}:{port}/{dbname}".format(driver=request.param, **parts)
    made = sa.create_engine(url)
    yield made
    made.dispose()


@pytest.fixture
def table(database, frame):
    columns = [sa.Column(name, kind) for name, (kind, _) in TYPED.items()]
    plain = [sa.Column("id", sa.Integer, primary_key=True), sa.Column("y", sa.Integer), sa.Column("x", sa.Double)]
    made = sa.Table("visits", sa.MetaData(), *plain, *columns)
    made.create(database)
    rows = [
        {"id": row.Index, "y": row.y, "x": row.x} | {name: value(row.w) for name, (_, value) in TYPED.items()}
        for row in frame.itertuples()
    ]
    with database.begin() as connection:
        connection.execute(made.insert(), rows)
    yield made
    made.drop(database)


def test_parameters_are_converted_by_their_types(database, table, frame):
    for name, (kind, value) in TYPED.items():
        one = sa.text(f"SELECT y, x FROM visits WHERE {name} = :v").bindparams(sa.bindparam("v", type_=kind))
        found = fl.logit("y ~ x", fl.Query(database, one, {"v": value(2)}))
        assert_same_fit(found, fl.logit("y ~ x", frame[frame["w"] == 2]))

        members = sa.bindparam("v", [value(1), value(3)], type_=kind, expanding=True)
        several = sa.text(f"SELECT y, x FROM visits WHERE {name} IN :v").bindparams(members)
        assert_same_fit(fl.logit("y ~ x", fl.Query(database, several)), fl.logit("y ~ x", frame[frame["w"] != 2]))


def test_a_type_is_inferred_from_a_bound_value(database, table, frame):
    query = sa.text("SELECT y, x FROM visits WHERE moment <= :last AND moment >= :last")
    found = fl.logit("y ~ x", fl.Query(database, query.bindparams(last=datetime.datetime(2024, 5, 2))))
    assert_same_fit(found, fl.logit("y ~ x", frame[frame["w"] == 2]))


def test_a_per_cent_sign_is_an_operator(database, table, frame):
    text = "SELECT y, x FROM visits WHERE id % 2 = 0"
    for query in (text, sa.text(text)):
        assert_same_fit(fl.logit("y ~ x", fl.Query(database, query)), fl.logit("y ~ x", frame[::2]))


@pytest.mark.parametrize("autoflush", [True, False])
def test_a_session_shows_the_rows_that_its_own_queries_see(database, table, frame, autoflush):
    class Visit(orm.declarative_base()):
        __table__ = table

    with orm.Session(database, autoflush=autoflush) as session:
        first, second = session.get(Visit, 0), session.get(Visit, 1)
        session.delete(first)
        second.x = 3.0
        session.add_all(Visit(id=1000 + k, y=1, x=-2.0, price=0) for k in range(5))
        found = fl.logit("y ~ x", fl.Query(session, "SELECT y, x FROM visits"))
        seen = pd.DataFrame(session.execute(sa.select(Visit.y, Visit.x)).all(), columns=["y", "x"])
        assert_same_fit(found, fl.logit("y ~ x", seen))
        assert found.n_valid == len(frame) + (4 if autoflush else 0)
    assert fl.logit("y ~ x", fl.Query(database, "SELECT y, x FROM visits")).n_valid == len(frame)  # none was committed
