"""The prudentials service: its modules, and the order of the handlers that share an event."""

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import PricesPublished
from gridclear.messages.futures import FuturesMinimumsSet, FuturesOffsetEnded, FuturesOffsetRegistered
from gridclear.messages.holds import HoldReleased
from gridclear.messages.reallocations import ReallocationDeregistered, ReallocationRegistered
from gridclear.messages.registry import BusinessDaySet, ParameterSet, ParticipantChanged, PointChanged
from gridclear.messages.settlement import ChargeAccrued
from gridclear.messages.standing import DefaultCured
from gridclear.reference import directory
from gridclear.runtime import Order, Service
from gridclear_prudentials.calls import defaults, responses
from gridclear_prudentials.calls import notices as calls
from gridclear_prudentials.limits import credit_limits, price_history, redetermination
from gridclear_prudentials.moves import preferences, questions
from gridclear_prudentials.outlook import cases, cash_flows, cures, forecast, risk, what_if
from gridclear_prudentials.positions import (
    accounts,
    accruals,
    explanation,
    holds,
    importing,
    reallocations,
    reconciling,
    unpriced,
)
from gridclear_prudentials.security import (
    corrections,
    credit_support,
    deposit_fund,
    deposits,
    futures_deposits,
    payouts,
)
from gridclear_prudentials.security.credit_support import CreditSupportChanged, CreditSupportReturning, SecurityUndone
from gridclear_prudentials.wem import accounts as wem_accounts
from gridclear_prudentials.wem import assessment, margin_calls, prepayments

MODULES = [
    directory,
    accounts,
    accruals,
    calls,
    cases,
    cash_flows,
    corrections,
    credit_limits,
    credit_support,
    cures,
    defaults,
    deposit_fund,
    deposits,
    explanation,
    forecast,
    futures_deposits,
    holds,
    importing,
    payouts,
    preferences,
    price_history,
    questions,
    reallocations,
    reconciling,
    redetermination,
    responses,
    risk,
    unpriced,
    wem_accounts,
    assessment,
    margin_calls,
    prepayments,
    what_if,
]
ORDER: Order = {
    ParticipantChanged: [accruals.open_account, redetermination.take_choice_of_offsets, wem_accounts.open_account],
    ParameterSet: [
        accruals.take_parameter,
        calls.take_parameter,
        deposit_fund.take_rate,
        redetermination.take_parameter,
        wem_accounts.reassess,
    ],
    BusinessDaySet: [accruals.take_holiday, calls.take_holiday, defaults.take_holiday],
    DefaultCured: [calls.withdraw_with_its_default, defaults.take_cure],
    ChargeAccrued: [accounts.accrue_charge, cash_flows.note_charge],
    PricesPublished: [accruals.take_prices, unpriced.note_prices],
    ClockAdvanced: [accruals.take_time, unpriced.review, unpriced.find_stalls],
    SecurityUndone: [responses.discount_security, wem_accounts.reopen_call],
    PointChanged: [accruals.take_point, redetermination.take_point],
    CreditSupportReturning: [calls.keep_until_the_deadline, credit_support.check_nem_margin, wem_accounts.check_return],
    CreditSupportChanged: [
        credit_limits.check_credit_support,
        credit_support.update_nem_limit,
        responses.count_credit_support,
        wem_accounts.take_credit_support,
    ],
    FuturesMinimumsSet: [futures_deposits.set_minimums, cash_flows.note_marks],
    FuturesOffsetEnded: [futures_deposits.free, redetermination.drop_arrangement, responses.discount_arrangement],
    HoldReleased: [holds.release, reallocations.republish, wem_accounts.republish],
    ReallocationRegistered: [reallocations.register, redetermination.take_registration, responses.count_reallocation],
    ReallocationDeregistered: [reallocations.deregister, redetermination.take_deregistration],
    FuturesOffsetRegistered: [redetermination.take_arrangement, responses.count_arrangement],
}

service = Service.wired("prudentials", MODULES, ORDER, partitioned=True)
