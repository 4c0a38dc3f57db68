// The shapes of the admin API's JSON, and of a page. Only the type checker reads this module.

/**
 * @typedef {object} Page
 * @property {string} title
 * @property {() => Promise<void>} load Fetches what the page shows. It is called at each poll.
 * @property {() => import("./dom.js").Content} view Called only once `load` has succeeded.
 *
 * @typedef {object} Context What a page is given.
 * @property {boolean} isReadOnly
 * @property {() => void} redraw Shows the page again, from what it has.
 * @property {() => Promise<void>} refresh Loads the page now, and shows it.
 */

/**
 * @typedef {object} Access
 * @property {"full" | "read_only" | "apps"} access
 * @property {string | null} host
 * @property {string} version
 *
 * @typedef {object} Overview
 * @property {Status[]} handlers
 * @property {Status[]} [apps]
 * @property {Host[]} [hosts]
 * @property {string} [hosts_error]
 * @property {Store[]} [stores]
 *
 * @typedef {object} Host
 * @property {string} name
 * @property {boolean} up
 * @property {Record<string, { live: number | null, failure: string | null }>} handlers
 *
 * @typedef {{ name: string, keys: number, bytes: number, limit: number | null }} Store
 */

/**
 * @typedef {{ queues: Queue[], running: Job[], waiting: Job[], failed: Job[] }} Jobs
 *
 * @typedef {object} Queue
 * @property {string} handler
 * @property {number} waiting
 * @property {number} running
 * @property {number} failed
 * @property {number} late_seconds
 *
 * @typedef {object} Job
 * @property {string} id
 * @property {string} handler
 * @property {string} path
 * @property {"waiting" | "running" | "failed"} state
 * @property {string} enqueued
 * @property {string} time
 * @property {number} attempts
 * @property {string | null} error
 * @property {string | null} request_id
 */

/**
 * @typedef {object} Status A handler or an app.
 * @property {string} name
 * @property {number | null} live
 * @property {boolean} removed
 * @property {Candidate | null} candidate
 * @property {Version[]} versions
 * @property {Change[]} history
 * @property {Usage} [usage]
 *
 * @typedef {object} Version
 * @property {number} number
 * @property {string} digest
 * @property {string} created
 * @property {string | null} message
 * @property {number} requests
 * @property {number} errors
 * @property {number} in_flight
 * @property {number | null} p50_ms
 * @property {number | null} p99_ms
 *
 * @typedef {{ time: string, action: string, version: number | null, note: string | null }} Change
 *
 * @typedef {object} Usage
 * @property {number} requests
 * @property {number} cpu_seconds
 * @property {number} memory_bytes
 * @property {number | null} memory_limit_bytes
 * @property {number} storage_bytes
 * @property {number | null} storage_limit_bytes
 *
 * @typedef {object} Candidate
 * @property {number} version
 * @property {Canary | { mode: "shadow" | "preview" }} rollout
 * @property {Shadow | null} shadow
 * @property {boolean} [all_methods]
 *
 * @typedef {object} Canary
 * @property {"canary"} mode
 * @property {number} percent
 * @property {string | null} sticky
 * @property {number} min_requests
 * @property {number} error_margin
 * @property {number} [step_ms]
 *
 * @typedef {object} Shadow
 * @property {number} compared
 * @property {number} differed
 * @property {number} skipped
 * @property {Difference[]} differences
 *
 * @typedef {{ request: string, part: string, live: string, candidate: string }} Difference
 *
 * @typedef {object} Outcome
 * @property {boolean} changed
 * @property {{ number: number } | null} live
 * @property {string[]} [notes]
 * @property {string[]} [warnings]
 * @property {string[]} [reached]
 * @property {{ host: string, reason: string }[]} [failed]
 */

/**
 * @typedef {object} Traffic
 * @property {number} interval_seconds
 * @property {number} now
 * @property {{ version: number, points: Point[] }[]} versions
 *
 * @typedef {object} Point
 * @property {number} time
 * @property {number} requests
 * @property {number} errors
 * @property {number | null} p50_ms
 * @property {number | null} p99_ms
 */

/**
 * @typedef {{ errors: Failure[], warning?: string }} Failures
 *
 * @typedef {object} Failure
 * @property {string} request_id
 * @property {string} time
 * @property {string | null} handler
 * @property {number | null} version
 * @property {string} method
 * @property {string} path
 * @property {number} status
 * @property {string} message
 * @property {string | null} location
 * @property {string[]} backtrace
 * @property {string | null} host
 * @property {boolean} recorded
 * @property {string} cause
 * @property {number} count
 * @property {string} first_seen
 *
 * @typedef {{ headers: [string, string][], body: string }} Message
 *
 * @typedef {object} Timeline
 * @property {number} duration_ms
 * @property {Message & { method: string, url: string }} request
 * @property {string[]} variables
 * @property {Step[]} steps
 * @property {Message & { status: number | null, failure: string | null }} answer
 * @property {string[]} caveats
 *
 * @typedef {object} Step
 * @property {number} at_ms
 * @property {number | null} took_ms
 * @property {string} call
 * @property {string} summary
 * @property {string} detail
 * @property {string} outcome
 * @property {boolean} failed
 * @property {boolean} writes
 *
 * @typedef {object} Replay
 * @property {boolean} same
 * @property {number} version
 * @property {number | null} status
 * @property {string | null} failure
 * @property {Difference | null} difference
 * @property {string | null} missing_call
 * @property {string[]} caveats
 * @property {string[]} output
 *
 * @typedef {object} LogLine
 * @property {number} id
 * @property {string} time
 * @property {string} level
 * @property {string} message
 * @property {Record<string, string>} fields
 */

export {};
