import numpy as np
import pytest
from exchange_calendars.exchange_calendar_xshg import XSHGExchangeCalendar

import jaxvar as jv
from jaxvar.market.calendars import sessions


def test_days_next_to_the_last_that_a_calendar_knows():
    end = np.datetime64(XSHGExchangeCalendar.bound_max().date())
    first, last = np.busday_offset(end, [-8, -3], roll="backward")
    assert len(sessions("XSHG", first, last)) == 6
    with pytest.raises(jv.JaxvarError, match="does not cover these dates"):
        sessions("XSHG", first, end + np.timedelta64(5, "D"))
