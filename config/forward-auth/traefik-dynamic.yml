# Traefik 3 in front of doorward and its apps, as printed by `doorward recipe traefik`.
# Print it again when a host, a path or a header changes in doorward.toml.
#
# Save it as /etc/traefik/traefik.yml. It is both the static configuration and the dynamic one, and Traefik skips the
# other half each time it reads it. If you have a static one, give this file to its file provider, and give it these
# entry points.

providers:
  file: { filename: /etc/traefik/traefik.yml }

# Leave `forwardedHeaders` unset, so that Traefik replaces the client's X-Forwarded-*.
entryPoints:
  https-443: { address: ":443" }

http:
  # The highest priority wins, and without one the longest rule. `verify` matches no router, and so gets 404.
  routers:
    doorward:
      rule: PathPrefix(`/.doorward/`) && !Path(`/.doorward/verify`)
      priority: 1000000
      entryPoints: [https-443]
      service: doorward
      tls: {}

    host-auth_example_com:
      rule: Host(`auth.example.com`) && !PathPrefix(`/.doorward/`)
      entryPoints: [https-443]
      service: doorward
      tls: {}

    # `doorward doctor` sees here what an app would get.
    probe-wiki_example_com:
      rule: Host(`wiki.example.com`) && Path(`/.doorward-doctor`)
      priority: 1000000
      entryPoints: [https-443]
      middlewares: [doorward]
      service: doorward
      tls: {}

    host-wiki_example_com:
      rule: Host(`wiki.example.com`) && !PathPrefix(`/.doorward/`)
      entryPoints: [https-443]
      middlewares: [doorward, limit-service-workers]
      service: app-wiki_example_com
      tls: {}

  middlewares:
    doorward:
      forwardAuth:
        address: http://127.0.0.1:8080/.doorward/verify?redirect=true
        trustForwardHeader: false
        preserveLocationHeader: true
        # Each replaces the client's header. Empty ones reach the app empty.
        authResponseHeaders:
          - X-Forwarded-User
          - X-Doorward-Provider
          - X-Forwarded-Email
          - X-Forwarded-Preferred-Username
          - X-Doorward-Name
          - X-Doorward-Avatar
          - X-Doorward-Role
          - X-Doorward-Tenants
          - X-Forwarded-Groups
          - X-Doorward-Assertion
          - X-Doorward-Omitted
          - X-Doorward-Token
          - X-Webauth-User
          - X-Webauth-Email
          - X-Webauth-Name
          - X-Webauth-Role
          - X-Webauth-Groups
          - X-Jwt-Assertion
          - X-Webauth-Fullname
          - X-Forwarded-Mail
          - X-Forwarded-Displayname
          - Remote-User
          - Remote-Email
          - Remote-Name
          - Remote-Groups
          - Cookie
          - Authorization
        # The client's headers that match are removed. Many apps read any punctuation in a name as `-`, and so take
        # X_Forwarded_User for X-Forwarded-User.
        authResponseHeadersRegex: "(?i)[^a-z0-9-]|^x-doorward-|^x-original-ur[il]$|^x-rewrite-url$|^forwarded$"
    limit-service-workers:
      headers:
        customResponseHeaders: { Service-Worker-Allowed: "" }

  services:
    doorward:
      loadBalancer:
        serversTransport: doorward
        servers: [{ url: "http://127.0.0.1:8080" }]
    app-wiki_example_com:
      loadBalancer:
        serversTransport: app
        servers: [{ url: "http://127.0.0.1:3000" }]

  # Only calls to verify share connections. NTLM and Negotiate sign in a connection, so any other could carry one
  # user's sign-in to the next.
  serversTransports:
    app: { maxIdleConnsPerHost: -1, disableHTTP2: true }
    doorward: { maxIdleConnsPerHost: -1, disableHTTP2: true }

tls:
  certificates:
    - { certFile: /etc/ssl/site.pem, keyFile: /etc/ssl/site.key }
