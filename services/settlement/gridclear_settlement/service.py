"""The settlement service: its modules, and the order of the handlers that share an event."""

from gridclear.messages.capacity import CreditsChanged
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.prudentials import SecurityReleased
from gridclear.messages.reallocations import ReallocationDeregistered, ReallocationRegistered
from gridclear.messages.registry import BusinessDaySet, MarketOpened, ParameterSet, PointChanged
from gridclear.messages.wem_inputs import CapacityPriceSet, FacilityChanged, MeteredSchedulesPublished
from gridclear.reference import directory
from gridclear.runtime import Order, Service
from gridclear_settlement import (
    auction_statements,
    billing,
    corrections,
    explanation,
    inputs,
    issuing,
    ledger,
    payments,
    payouts,
    timetable,
)
from gridclear_settlement.desk import following, reconciling
from gridclear_settlement.wem import estimates as wem_estimates
from gridclear_settlement.wem import explanation as wem_explanation
from gridclear_settlement.wem import inputs as wem_inputs
from gridclear_settlement.wem import levies as wem_levies
from gridclear_settlement.wem import meters as wem_meters
from gridclear_settlement.wem import outlook as wem_outlook
from gridclear_settlement.wem import payments as wem_payments
from gridclear_settlement.wem import timetable as wem_timetable
from gridclear_settlement.wem import weekly as wem_weekly

MODULES = [
    directory,
    auction_statements,
    billing,
    corrections,
    explanation,
    following,
    inputs,
    issuing,
    ledger,
    payments,
    payouts,
    reconciling,
    timetable,
    wem_estimates,
    wem_explanation,
    wem_inputs,
    wem_levies,
    wem_meters,
    wem_outlook,
    wem_payments,
    wem_timetable,
    wem_weekly,
]
ORDER: Order = {
    MarketOpened: [timetable.begin_first_week, wem_timetable.open_market],
    ParameterSet: [
        inputs.take_parameter,
        following.take_parameter,
        timetable.reschedule,
        wem_inputs.forget_estimates,
        wem_inputs.take_parameter,
        wem_levies.reschedule,
        wem_timetable.reschedule,
    ],
    BusinessDaySet: [inputs.take_holiday, timetable.reschedule, wem_levies.reschedule, wem_timetable.reschedule],
    SecurityReleased: [issuing.apply_deposit, payments.apply_security],
    payments.PaymentsDue: [issuing.finish_before_payment, payments.collect],
    PricesPublished: [inputs.take_prices, following.take_prices, timetable.retry_with_prices],
    MeterDataPublished: [
        inputs.take_meter_data,
        following.take_meter_data,
        timetable.retry_with_meter_data,
        wem_meters.take_meter_data,
    ],
    FacilityChanged: [wem_meters.take_earlier_meter_data, wem_inputs.take_facility],
    MeteredSchedulesPublished: [wem_inputs.take_readings, wem_meters.warn_of_strays],
    PointChanged: [inputs.take_point, following.take_point, timetable.retry_with_point],
    ReallocationRegistered: [inputs.take_registration, following.take_reallocation],
    ReallocationDeregistered: [inputs.take_deregistration, following.take_reallocation],
    CapacityPriceSet: [wem_inputs.forget_estimates, wem_inputs.take_capacity_price],
    CreditsChanged: [wem_inputs.forget_estimates, wem_inputs.take_credits],
}

service = Service.wired("settlement", MODULES, ORDER, slow_to_load=("rules.wem_arrays",))
