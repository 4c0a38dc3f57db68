# frozen_string_literal: true

# The build has put the bundle on the load path already.

require "bundler"
