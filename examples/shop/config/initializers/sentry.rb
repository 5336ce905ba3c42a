# frozen_string_literal: true

# What Sentry's generator writes, with a transport that sends nothing.
if defined?(Sentry)
  Sentry.init do |config|
    config.breadcrumbs_logger = [:active_support_logger]
    config.dsn = "http://key@127.0.0.1/1"
    config.traces_sample_rate = 1.0
    config.transport.transport_class = Sentry::DummyTransport
  end
end
