# frozen_string_literal: true

require "openssl"
require "tempfile"
require_relative "servers"

# A Redis that also has a TLS port, with a certificate of its own making.
module TlsRedis
  # Yields the server, and the options with which a store reaches it over TLS.
  def self.run
    Tempfile.create do |pem|
      File.write(pem, certificate_and_key)
      port = TCPServer.open("127.0.0.1", 0) { _1.addr[1] }
      files = %W[--tls-cert-file #{pem.path} --tls-key-file #{pem.path}]
      RedisServer.run("--tls-port", port.to_s, "--tls-auth-clients", "no", *files) do |server|
        yield server, { url: "rediss://127.0.0.1:#{port}", ssl_params: { ca_file: pem.path } }
      end
    end
  end

  def self.certificate_and_key
    key = OpenSSL::PKey::EC.generate("prime256v1")
    certificate = OpenSSL::X509::Certificate.new
    certificate.subject = certificate.issuer = OpenSSL::X509::Name.parse("/CN=127.0.0.1")
    certificate.not_after = (certificate.not_before = Time.now - 60) + 3600
    certificate.public_key = key
    certificate.sign(key, "SHA256").to_pem + key.to_pem
  end
end
