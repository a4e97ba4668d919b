// What befell one vehicle in one run, in words: its platoons' orders, their joins and their splits.

import { clockText, countText } from "./scales.js";

const ORDERS = {
  delay_s: (value) => value ? `Delay by ${value.toFixed(1)} s` : "No delay",
  speed_mps: (value) => `Drive at ${value.toFixed(1)} m/s`,
  lane: (value) => `Take lane ${value}`,
  width: (value) => `Drive ${value} abreast`,
  split: (value) => `Split off the last ${value}`,
  time_gap_s: (value) => `Keep gaps of ${value} s`,
  join: (value) => `Join platoon ${value}`,
  report: () => "Report from the entry",
};
const ALARMS = { conflict: "Conflict with the vehicle ahead", hard_brake: "Hard braking" };

/** Entries of a time, what happened and any remark, in order of time. */
export function storyOf(run, vehicle, hasOrders) {
  const stays = run.membershipsOf(vehicle);
  const wasIn = (platoon, timeS) =>
    stays.some((stay) => stay.platoon === platoon && stay.fromS <= timeS && timeS <= stay.toS);
  // A platoon may get its first order before its vehicles are due.
  const wasTold = ({ id, timeS }) =>
    stays.some(({ platoon, fromS, toS }, i) =>
      run.platoonIds[platoon] === id && (fromS - 1e-3 <= timeS || !i) && timeS <= toS + 1e-3
    );
  const regroupings = run.regroupings.filter(({ timeS, kind, platoon, source, size }) =>
    (kind !== "formed" || size > 1) && (wasIn(platoon, timeS) || wasIn(source, timeS))
  );
  const orders = hasOrders ? run.orders.filter(wasTold) : [];
  return [
    ...regroupings.map((each) => ({ timeS: each.timeS, ...regroupingEntry(run, each) })),
    ...inRows(orders).map(orderEntry),
    ...(run.alarms ?? []).filter((alarm) => alarm.vehicle === vehicle)
      .map(({ timeS, kind }) => ({ timeS, what: ALARMS[kind] })),
  ].sort((a, b) => a.timeS - b.timeS);
}

/** The last timing that a platoon has taken up, and whatever else it was told with that. */
export function ordersInForce({ orders, platoonIds }, platoon, timeS) {
  const taken = orders.filter(({ id, receivedS, fate }) =>
    id === platoonIds[platoon] && (receivedS ?? Infinity) <= timeS + 1e-6 &&
    !["lost", "ignored"].includes(fate)
  );
  return taken.filter((order) => order.timeS === taken.at(-1).timeS);
}

export function orderText({ order, value }) {
  return ORDERS[order]?.(value) ?? `${order} = ${value}`;
}

/** Orders of one kind in rows. A row ends where the platoon, the fate or the gist changes. */
function inRows(orders) {
  const [rows, open] = [[], new Map()];
  const gist = ({ id, order, value, fate }) =>
    `${id} ${fate} ${["delay_s", "speed_mps"].includes(order) ? value > 0 : value}`;
  for (const each of orders) {
    const row = open.get(each.order);
    if (row && gist(row[0]) === gist(each)) row.push(each);
    else rows.push(open.set(each.order, [each]).get(each.order));
  }
  return rows;
}

function orderEntry(orders) {
  const [first, last] = [orders[0], orders.at(-1)];
  const lastly = orderText(last) === orderText(first) ? "" : `, at last “${orderText(last)}”`;
  const remarks = [
    orders.length > 1 && `Given ${orders.length} times until ${clockText(last.timeS)}${lastly}`,
    first.note && `Note: ${first.note}`,
    last.note && last.note !== first.note && `Last note: ${last.note}`,
    first.cause && `Cause: ${first.cause}`,
  ].filter(Boolean);
  const what = `${orderText(first)}: ${first.fate.replace("_", " ")}`;
  return { timeS: first.timeS, what, remarks, orders };
}

function regroupingEntry(run, { timeS, kind, platoon, source, moved, size }) {
  const [id, some] = [run.platoonIds[platoon], countText(moved.length, "vehicle")];
  const name = id === null ? "a platoon" : `platoon ${id}`;
  const asNew = id === null ? "" : `, as ${name}`;
  const isOrdered = run.orders.some((each) =>
    each.order === "split" && each.id === run.platoonIds[source] && each.value === moved.length &&
    (each.receivedS ?? Infinity) <= timeS + 1e-6
  );
  const why = isOrdered ? "as ordered" : "after a lane change or too long a gap";
  const what = {
    formed: `Formed as ${name}, of ${some}`,
    joined: `Joined up as ${name}, now of ${size} vehicles`,
    split: `Split ${why}: ${some} ${moved.length > 1 ? "go" : "goes"} on apart${asNew}`,
    cut_in: `Cut-in: a stranger parts ${some} from the rest${asNew}`,
    parted: `${some} left, by changing lane or falling behind`,
    left: `${some} left by another route`,
  }[kind];
  const names = moved.length > 3 ? `${moved[0]} to ${moved.at(-1)}` : moved.join(", ");
  return { what, remarks: kind === "formed" ? [] : [`Who: ${names}`] };
}
