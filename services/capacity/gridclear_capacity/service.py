"""The capacity service: its modules, and the order of the handlers that share an event."""

from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.wem_inputs import FacilityChanged
from gridclear.reference import directory
from gridclear.runtime import Order, Service
from gridclear_capacity import daily_allocations, determination, handshake, over_allocation, peaks, timetable

MODULES = [directory, daily_allocations, determination, handshake, over_allocation, peaks, timetable]
ORDER: Order = {
    FacilityChanged: [determination.take_facility, over_allocation.follow_transfer],
    ParameterSet: [over_allocation.reschedule, timetable.reschedule],
    BusinessDaySet: [over_allocation.reschedule, timetable.reschedule],
}

service = Service.wired("capacity", MODULES, ORDER)
