# frozen_string_literal: true

# The runtime lacks this library, and the sandbox has no terminal.
class IO
  def self.console(*) = nil

  def winsize = raise(Errno::ENOTTY)
end
