# frozen_string_literal: true

require_relative "probe"

use Rack::Head
use Rack::Lint
run Probe
