# Envoy in front of doorward and its apps, as printed by `doorward recipe envoy`.
# Print it again when a host, a path or a header changes in doorward.toml.
# No test runs it on Envoy, so try it with `doorward doctor`.

static_resources:
  listeners:
    - name: https
{%- for port in ports %}{% if loop.last %}
      address:
        socket_address: { address: 0.0.0.0, port_value: {{ port }} }
{%- endif %}{% endfor %}
      additional_addresses: [
{%- for port in ports %}{% if loop.last %}{% else %}
        { address: { socket_address: { address: 0.0.0.0, port_value: {{ port }} } } },
      {% endif %}{% endfor %}]
      filter_chains:
        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                alpn_protocols: [h2, http/1.1]
                tls_certificates:
                  - certificate_chain: { filename: /etc/ssl/site.pem }
                    private_key: { filename: /etc/ssl/site.key }
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: front
                use_remote_address: true
                strip_any_host_port: true
                max_request_headers_kb: 96
                upgrade_configs: [{ upgrade_type: websocket }]

                route_config:
                  # These replace the client's, for doorward's own paths and for the app.
                  request_headers_to_add:
                    - header: { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                    - header: { key: x-forwarded-host, value: "%REQ(:authority)%" }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                    - header: { key: x-forwarded-proto, value: https }
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                  request_headers_to_remove:
                    [x-forwarded-method, x-forwarded-uri, x-forwarded-prefix, x-forwarded-port, x-forwarded-server,
                     forwarded, x-real-ip, x-original-url, x-original-uri, x-rewrite-url]
                  virtual_hosts:
                    - name: unknown
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          direct_response: { status: 421 }
                          typed_per_filter_config: &unchecked
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                            envoy.filters.http.lua:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.LuaPerRoute
                              disabled: true
{%- for host in hosts %}

                    - name: host-{{ host.id }}
{%- if host.is_wildcard %}
                      # Envoy's wildcard also takes several labels, for which doorward has no route and refuses.
{%- endif %}
                      domains: ["{{ host.name }}"]
                      routes:
                        - match: { path: "{{ prefix }}/verify" }
                          direct_response: { status: 404 }
                          typed_per_filter_config: *unchecked
                        - match: { prefix: "{{ prefix }}/" }
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked
{%- if host.has_app %}
                        # `doorward doctor` sees here what an app would get.
                        - match: { path: "{{ probe_path }}" }
                          route: { cluster: doorward }
{%- endif %}
{%- for exception in host.exceptions %}
                        - match: { path_separated_prefix: "{{ exception.path }}" }
{%- if exception.is_app %}
                          route: { cluster: app-{{ host.id }}, timeout: 0s }
{%- if host.limits_service_workers %}
                          response_headers_to_remove: [service-worker-allowed]
{%- endif %}
{%- else %}
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked
{%- endif %}
{%- endfor %}
                        - match: { prefix: / }
{%- if host.root_is_app %}
                          route: { cluster: app-{{ host.id }}, timeout: 0s }
{%- if host.limits_service_workers %}
                          response_headers_to_remove: [service-worker-allowed]
{%- endif %}
{%- else %}
                          route: { cluster: doorward, timeout: 0s }
                          typed_per_filter_config: *unchecked
{%- endif %}
{%- endfor %}

                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # What doorward is shown. Envoy sends Authorization unasked.
                      allowed_headers:
                        patterns:
                          - exact: cookie
                          - exact: accept
                          - exact: origin
                          - exact: user-agent
                          - exact: service-worker
                          - exact: x-doorward-token
                          - exact: x-http-method-override
                          - exact: x-http-method
                          - exact: x-method-override
                          - prefix: sec-
                          - prefix: access-control-request-
{%- for name in passthrough_headers %}
                          - { exact: {{ name }}, ignore_case: true }
{%- endfor %}
                      http_service:
                        server_uri: { uri: "{{ doorward.url }}", cluster: doorward-verify, timeout: 30s }
                        # Envoy appends the client's path, which doorward ignores here.
                        path_prefix: "{{ prefix }}/verify?redirect=true&path="
                        authorization_request:
                          headers_to_add:
                            - { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                            - { key: x-forwarded-host, value: "%REQ(:authority)%" }
                            - { key: x-forwarded-method, value: "%REQ(:method)%" }
                            - { key: x-forwarded-proto, value: https }
                            - { key: x-forwarded-uri, value: "%REQ(:path)%" }
                        authorization_response:
                          # Each replaces the client's header.
                          allowed_upstream_headers:
                            patterns:
{%- for header in identity_headers %}
                              - { exact: {{ header.name }}, ignore_case: true }
{%- endfor %}
                              - exact: cookie
                              - exact: authorization

                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          -- Drops other spellings, such as x_forwarded_user, and the headers that came back empty.
                          function envoy_on_request(request)
                            local unwanted = {}
                            for name, value in pairs(request:headers()) do
                              if value == "" or name:find("[^%w:-]") then table.insert(unwanted, name) end
                            end
                            for _, name in ipairs(unwanted) do request:headers():remove(name) end
                            request:streamInfo():dynamicMetadata():set("doorward", "admitted", true)
                          end

                          -- The app cannot set doorward's cookies. A refusal is doorward's own answer, and keeps them.
                          function envoy_on_response(response)
                            if not response:streamInfo():dynamicMetadata():get("doorward") then return end
                            local kept = {}
                            for name, value in pairs(response:headers()) do
                              if name == "set-cookie" and not value:lower():find("^[%s=]*__host%-doorward") then
                                table.insert(kept, value)
                              end
                            end
                            response:headers():remove("set-cookie")
                            for _, value in ipairs(kept) do response:headers():add("set-cookie", value) end
                          end

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: doorward-verify
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: doorward-verify
        endpoints: &doorward
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: "{{ doorward.host }}", port_value: {{ doorward.port }} } } }
{%- if doorward.is_tls %}
      transport_socket: &doorward-tls
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          sni: "{{ public_host }}"
          common_tls_context:
            validation_context:
              trusted_ca: { filename: /etc/ssl/certs/ca-certificates.crt }
              match_typed_subject_alt_names: [{ san_type: DNS, matcher: { exact: "{{ public_host }}" } }]
{%- endif %}

    - name: doorward
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment: { cluster_name: doorward, endpoints: *doorward }
{%- if doorward.is_tls %}
      transport_socket: *doorward-tls
{%- endif %}
      # Only calls to verify share connections. NTLM and Negotiate sign in a connection, so any other could carry one
      # user's sign-in to the next.
      typed_extension_protocol_options: &unshared
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options: { max_requests_per_connection: 1 }
          explicit_http_config: { http_protocol_options: {} }
{%- for host in hosts %}
{%- if host.has_app %}

    - name: app-{{ host.id }}
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      load_assignment:
        cluster_name: app-{{ host.id }}
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: "{{ host.app.host }}", port_value: {{ host.app.port }} } } }
{%- if host.app.is_tls %}
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          sni: "{{ host.app.host }}"
          common_tls_context:
            validation_context:
              trusted_ca: { filename: /etc/ssl/certs/ca-certificates.crt }
              match_typed_subject_alt_names: [{ san_type: DNS, matcher: { exact: "{{ host.app.host }}" } }]
{%- endif %}
      typed_extension_protocol_options: *unshared
{%- endif %}
{%- endfor %}
