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
{%- for port in ports %}
  https-{{ port }}: { address: ":{{ port }}" }
{%- endfor %}
{%- if doorward.is_tls %}
  doorward-tunnel: { address: "127.0.0.1:18080" }

# forwardAuth can check a certificate only under the name that it dials, so it reaches doorward through this tunnel.
tcp:
  routers:
    doorward-tunnel: { rule: "HostSNI(`*`)", entryPoints: [doorward-tunnel], service: doorward-tunnel }
  services:
    doorward-tunnel:
      loadBalancer:
        serversTransport: doorward-tunnel
        servers: [{ address: "{{ doorward.authority }}", tls: true }]
  serversTransports:
    doorward-tunnel:
      tls: { serverName: "{{ public_host }}" }
{%- endif %}

http:
  # The highest priority wins, and without one the longest rule. `verify` matches no router, and so gets 404.
  routers:
    doorward:
      rule: PathPrefix(`{{ prefix }}/`) && !Path(`{{ prefix }}/verify`)
      priority: 1000000
      entryPoints: [{% for port in ports %}https-{{ port }}{% if loop.last %}{% else %}, {% endif %}{% endfor %}]
      service: doorward
      tls: {}
{%- for host in hosts %}
{%- if host.has_app %}

    # `doorward doctor` sees here what an app would get.
    probe-{{ host.id }}:
      rule: {% if host.is_wildcard %}HostRegexp(`{{ host.pattern }}`){% else %}Host(`{{ host.name }}`){% endif %} && Path(`{{ probe_path }}`)
      priority: 1000000
      entryPoints: [https-{{ host.port }}]
      middlewares: [doorward]
      service: doorward
      tls: {}
{%- endif %}
{%- for exception in host.exceptions %}

    "path-{{ host.id }}{{ exception.path }}":
      rule: >-
{%- if host.is_wildcard %}
        HostRegexp(`{{ host.pattern }}`)
{%- for other in hosts %}
{%- if other.is_wildcard %}{% else %}
        && !Host(`{{ other.name }}`)
{%- endif %}
{%- endfor %}
{%- else %}
        Host(`{{ host.name }}`)
{%- endif %}
        && (Path(`{{ exception.path }}`) || PathPrefix(`{{ exception.path }}/`)) && !PathPrefix(`{{ prefix }}/`)
      entryPoints: [https-{{ host.port }}]
{%- if exception.is_app %}
      middlewares: [doorward{% if host.limits_service_workers %}, limit-service-workers{% endif %}]
      service: app-{{ host.id }}
{%- else %}
      service: doorward
{%- endif %}
      tls: {}
{%- endfor %}

    host-{{ host.id }}:
{%- if host.is_wildcard %}
      rule: HostRegexp(`{{ host.pattern }}`) && !PathPrefix(`{{ prefix }}/`)
      priority: 1
{%- else %}
      rule: Host(`{{ host.name }}`) && !PathPrefix(`{{ prefix }}/`)
{%- endif %}
      entryPoints: [https-{{ host.port }}]
{%- if host.root_is_app %}
      middlewares: [doorward{% if host.limits_service_workers %}, limit-service-workers{% endif %}]
      service: app-{{ host.id }}
{%- else %}
      service: doorward
{%- endif %}
      tls: {}
{%- endfor %}

  middlewares:
    doorward:
      forwardAuth:
        address: {% if doorward.is_tls %}http://127.0.0.1:18080{% else %}{{ doorward.url }}{% endif %}{{ prefix }}/verify?redirect=true
        trustForwardHeader: false
        preserveLocationHeader: true
        # Each replaces the client's header. Empty ones reach the app empty.
        authResponseHeaders:
{%- for header in identity_headers %}
          - {{ header.name }}
{%- endfor %}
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
        servers: [{ url: "{{ doorward.url }}" }]
{%- for host in hosts %}
{%- if host.has_app %}
    app-{{ host.id }}:
      loadBalancer:
        serversTransport: app
        servers: [{ url: "{{ host.app.url }}" }]
{%- endif %}
{%- endfor %}

  # Only calls to verify share connections. NTLM and Negotiate sign in a connection, so any other could carry one
  # user's sign-in to the next.
  serversTransports:
    app: { maxIdleConnsPerHost: -1, disableHTTP2: true }
    doorward: { maxIdleConnsPerHost: -1, disableHTTP2: true{% if doorward.is_tls %}, serverName: "{{ public_host }}"{% endif %} }

tls:
  certificates:
    - { certFile: /etc/ssl/site.pem, keyFile: /etc/ssl/site.key }
