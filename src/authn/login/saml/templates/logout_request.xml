<samlp:LogoutRequest {% include "head.xml" -%}
<saml:NameID
{%- if let Some(value) = name_id.name_qualifier %} NameQualifier="{{ value }}"{% endif %}
{%- if let Some(value) = name_id.sp_name_qualifier %} SPNameQualifier="{{ value }}"{% endif %}
{%- if let Some(value) = name_id.format %} Format="{{ value }}"{% endif %}
{%- if let Some(value) = name_id.sp_provided_id %} SPProvidedID="{{ value }}"{% endif -%}
>{{ name_id.value }}</saml:NameID>
{%- if let Some(index) = session_index %}<samlp:SessionIndex>{{ index }}</samlp:SessionIndex>{% endif -%}
</samlp:LogoutRequest>
