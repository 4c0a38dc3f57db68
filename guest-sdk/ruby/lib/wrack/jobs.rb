# frozen_string_literal: true

require "json"
require "wrack"
require "wrack/failure"

module Wrack
  # Work for later, which needs the +jobs+ grant.
  module Jobs
    extend Host::Lower

    Host.import("jobs")

    # Has the host POST +payload+, as JSON, to the app's +path+ until the app answers 2xx. +delay+
    # is in seconds. Returns the job's id, which that request has in env["wrack.context"]["job"].
    #
    #   Wrack::Jobs.enqueue("/jobs/welcome", { user: 12 }, delay: 60)
    def self.enqueue(path, payload = nil, delay: 0)
      window = Host.call("jobs.enqueue", *text(path), *text(JSON.generate(payload)), *milliseconds(delay))
      window.text(Failure.check(window))
    end
  end
end
