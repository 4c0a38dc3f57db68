# frozen_string_literal: true

# The sandbox has no sockets. This lets a library that mentions them load, and IPAddr work.

require "io/wait"

class SocketError < StandardError; end

# What all sockets inherit from. None can be made.
class BasicSocket < IO
  class << self
    attr_accessor :do_not_reverse_lookup

    def new(*, **) = raise(SocketError, "a Ruby app in Wrack cannot use the network (#{self})")

    %i[open for_fd pair tcp unix getaddress getaddrinfo getnameinfo gethostbyname].each { alias_method _1, :new }
  end
end

class IPSocket < BasicSocket; end
class TCPSocket < IPSocket; end
class TCPServer < TCPSocket; end
class UDPSocket < IPSocket; end
class UNIXSocket < BasicSocket; end
class UNIXServer < UNIXSocket; end

# The constants that libraries read while they load, with Linux's values.
class Socket < BasicSocket
  # They are in a module of their own in Ruby's library too.
  module Constants
    AF_UNSPEC = PF_UNSPEC = 0
    AF_UNIX = PF_UNIX = 1
    AF_INET = PF_INET = 2
    AF_INET6 = PF_INET6 = 10
    AI_PASSIVE = 1
    IPPROTO_IP = 0
    IPPROTO_TCP = SOL_TCP = 6
    IPPROTO_UDP = 17
    IPPROTO_IPV6 = 41
    SOCK_STREAM = 1
    SOCK_DGRAM = 2
    SOL_SOCKET = 1
    SO_REUSEADDR = 2
    SO_KEEPALIVE = 9
    SOMAXCONN = 4096
    TCP_NODELAY = 1
  end
  include Constants

  class ResolutionError < SocketError; end

  def self.gethostname = "localhost"

  def self.ip_address_list = []
end

# An address to connect to. None can be made.
class Addrinfo
  class << self
    def new(*, **) = raise(SocketError, "a Ruby app in Wrack cannot use the network (#{self})")

    %i[ip tcp udp unix getaddrinfo foreach].each { alias_method _1, :new }
  end
end
