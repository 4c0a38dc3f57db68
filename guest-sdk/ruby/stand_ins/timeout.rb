# frozen_string_literal: true

# Ruby's Timeout needs a thread. This one runs the block to its end, within the handler's +timeout+.
module Timeout
  class Error < RuntimeError; end

  class ExitException < Exception; end # rubocop:disable Lint/InheritException

  module_function

  def timeout(seconds, _error = nil, _message = nil) = yield(seconds)
end
