"""The bibliography, and the works behind each public name."""

WORKS = {
    "Raskin 1994": (
        "Raskin, R. G. (1994). Spatial Analysis on the Sphere: A Review. NCGIA Technical Report 94-7. "
        "https://escholarship.org/uc/item/5748n2xz"
    ),
    "Raskin 1997": (
        "Raskin, R. G., Funk, C. C., Webber, S. R. and Willmott, C. J. (1997). Spherekit: The Spatial "
        "Interpolation Toolkit. NCGIA Technical Report 97-4. https://escholarship.org/uc/item/14n2d7f0"
    ),
    "Robeson 2014": (
        "Robeson, S. M., Li, A. and Huang, C. (2014). Point-pattern analysis on the sphere. Spatial "
        "Statistics. https://doi.org/10.1016/j.spasta.2014.10.001"
    ),
    "Stål 2022": (
        "Stål, T. (2022). Fast calculation of Ripley's K and L functions on a sphere. Preprint, University "
        "of Tasmania."
    ),
    "Vanlangenberg 2016": (
        "Vanlangenberg, C. (2016). Data Generation and Estimation for Axially Symmetric Processes on the "
        "Sphere. Dissertation, University of North Carolina at Greensboro."
    ),
    "Baddeley 2015": ("Baddeley, A., Rubak, E. and Turner, R. (2015). Spatial Point Patterns. CRC Press."),
    "Bingham 1974": (
        "Bingham, C. (1974). An antipodally symmetric distribution on the sphere. Annals of Statistics 2, "
        "1201-1225."
    ),
    "Bingham 1978": (
        "Bingham, C. and Mardia, K. V. (1978). A small circle distribution on the sphere. Biometrika 65, "
        "379-389."
    ),
    "Chang 1986": ("Chang, T. (1986). Spherical regression. Annals of Statistics 14, 907-924."),
    "Clark 1954": (
        "Clark, P. J. and Evans, F. C. (1954). Distance to nearest neighbor as a measure of spatial "
        "relationships in populations. Ecology 35, 445-453."
    ),
    "Cressie 1980": (
        "Cressie, N. and Hawkins, D. M. (1980). Robust estimation of the variogram: I. Mathematical Geology"
        " 12, 115-125."
    ),
    "Cressie 1993": ("Cressie, N. (1993). Statistics for Spatial Data. Wiley."),
    "Daley 1991": ("Daley, R. (1991). Atmospheric Data Analysis. Cambridge University Press."),
    "Deutsch 1992": (
        "Deutsch, C. V. and Journel, A. G. (1992). GSLIB: Geostatistical Software Library and User's Guide."
        " Oxford University Press."
    ),
    "Drezner 1978": (
        "Drezner, Z. and Wesolowsky, G. O. (1978). Facility location on a sphere. Journal of the "
        "Operational Research Society 29, 997-1004."
    ),
    "Drezner 1983": (
        "Drezner, Z. and Wesolowsky, G. O. (1983). Minimax and maximin facility location problems on a "
        "sphere. Naval Research Logistics Quarterly 30, 305-312."
    ),
    "Fisher 1953": (
        "Fisher, R. (1953). Dispersion on a sphere. Proceedings of the Royal Society A 217, 295-305."
    ),
    "Fisher 1985": (
        "Fisher, N. I. (1985). Spherical medians. Journal of the Royal Statistical Society B 47, 342-348."
    ),
    "Fisher 1986": (
        "Fisher, N. I. and Lee, A. J. (1986). Correlation coefficients for random variables on a unit "
        "sphere or hypersphere. Biometrika 73, 159-164."
    ),
    "Fisher 1987": (
        "Fisher, N. I., Lewis, T. and Embleton, B. J. J. (1987). Statistical Analysis of Spherical Data. "
        "Cambridge University Press."
    ),
    "Fong 2009": (
        "Fong, W. and Darve, E. (2009). The black-box fast multipole method. Journal of Computational "
        "Physics 228, 8712-8725."
    ),
    "Giné 1975": (
        "Giné, E. (1975). Invariant tests for uniformity on compact Riemannian manifolds based on Sobolev "
        "norms. Annals of Statistics 3, 1243-1266."
    ),
    "Gneiting 2002": (
        "Gneiting, T. (2002). Nonseparable, stationary covariance functions for space-time data. Journal of"
        " the American Statistical Association 97, 590-600."
    ),
    "Gneiting 2007": (
        "Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and estimation."
        " Journal of the American Statistical Association 102, 359-378."
    ),
    "Gneiting 2013": (
        "Gneiting, T. (2013). Strictly and non-strictly positive definite functions on spheres. Bernoulli "
        "19, 1327-1349."
    ),
    "Goodchild 1992": (
        "Goodchild, M. F. and Shiren, Y. (1992). A hierarchical spatial data structure for global "
        "geographic information systems. CVGIP: Graphical Models and Image Processing 54, 31-44."
    ),
    "Górski 2005": (
        "Górski, K. M. and others (2005). HEALPix: A framework for high-resolution discretization and fast "
        "analysis of data distributed on the sphere. Astrophysical Journal 622, 759-771."
    ),
    "Goulard 1992": (
        "Goulard, M. and Voltz, M. (1992). Linear coregionalization model: tools for estimation and choice "
        "of cross-variogram matrix. Mathematical Geology 24, 269-286."
    ),
    "Gray 1980": (
        "Gray, N. H., Geiser, P. A. and Geiser, J. R. (1980). On the least-squares fit of small and great "
        "circles to spherically projected orientation data. Mathematical Geology 12, 173-185."
    ),
    "Haines 1985": (
        "Haines, G. V. (1985). Spherical cap harmonic analysis. Journal of Geophysical Research 90, "
        "2583-2591."
    ),
    "Hall 1987": (
        "Hall, P., Watson, G. S. and Cabrera, J. (1987). Kernel density estimation with spherical data. "
        "Biometrika 74, 751-762."
    ),
    "Heaton 2019": (
        "Heaton, M. J. and others (2019). A case study competition among methods for analyzing large "
        "spatial data. Journal of Agricultural, Biological and Environmental Statistics 24, 398-425."
    ),
    "Huang 2012": (
        "Huang, C., Zhang, H. and Robeson, S. M. (2012). A simplified representation of the covariance "
        "structure of axially symmetric processes on the sphere. Statistics & Probability Letters 82, "
        "1346-1351."
    ),
    "Ishioka 2018": (
        "Ishioka, K. (2018). A new recurrence formula for efficient computation of spherical harmonic "
        "transform. Journal of the Meteorological Society of Japan 96, 241-249."
    ),
    "Jupp 1987": (
        "Jupp, P. E. and Kent, J. T. (1987). Fitting smooth paths to spherical data. Applied Statistics 36,"
        " 34-46."
    ),
    "Kent 1982": (
        "Kent, J. T. (1982). The Fisher-Bingham distribution on the sphere. Journal of the Royal "
        "Statistical Society B 44, 71-80."
    ),
    "van Lieshout 1996": (
        "van Lieshout, M. N. M. and Baddeley, A. J. (1996). A nonparametric measure of spatial interaction "
        "in point patterns. Statistica Neerlandica 50, 344-361."
    ),
    "Liu 1992": (
        "Liu, R. Y. and Singh, K. (1992). Ordering directional data: concepts of data depth on circles and "
        "spheres. Annals of Statistics 20, 1468-1484."
    ),
    "Mardia 1977": (
        "Mardia, K. V. and Gadsden, R. J. (1977). A small circle of best fit for spherical data and areas "
        "of vulcanism. Journal of the Royal Statistical Society C 26, 238-245."
    ),
    "Myllymäki 2017": (
        "Myllymäki, M., Mrkvička, T., Grabarnik, P., Seijo, H. and Hahn, U. (2017). Global envelope tests "
        "for spatial processes. Journal of the Royal Statistical Society B 79, 381-404."
    ),
    "Okabe 1992": (
        "Okabe, A., Boots, B. and Sugihara, K. (1992). Spatial Tessellations: Concepts and Applications of "
        "Voronoi Diagrams. Wiley."
    ),
    "Paciorek 2006": (
        "Paciorek, C. J. and Schervish, M. J. (2006). Spatial modelling using a new class of nonstationary "
        "covariance functions. Environmetrics 17, 483-506."
    ),
    "Pottmann 1990": (
        "Pottmann, H. and Eck, M. (1990). Modified multiquadric methods for scattered data interpolation "
        "over a sphere. Computer Aided Geometric Design 7, 313-321."
    ),
    "Reinecke 2013": (
        "Reinecke, M. and Seljebotn, D. S. (2013). Libsharp: spherical harmonic transforms revisited. "
        "Astronomy & Astrophysics 554, A112."
    ),
    "Renka 1984": (
        "Renka, R. J. (1984). Interpolation of data on the surface of a sphere. ACM Transactions on "
        "Mathematical Software 10, 417-436."
    ),
    "Ripley 1977": (
        "Ripley, B. D. (1977). Modelling spatial patterns. Journal of the Royal Statistical Society B 39, "
        "172-212."
    ),
    "Sahr 2003": (
        "Sahr, K., White, D. and Kimerling, A. J. (2003). Geodesic discrete global grid systems. "
        "Cartography and Geographic Information Science 30, 121-134."
    ),
    "Sekulić 2020": (
        "Sekulić, A., Kilibarda, M., Heuvelink, G. B., Nikolić, M. and Bajat, B. (2020). Random Forest "
        "Spatial Interpolation. Remote Sensing 12, 1687."
    ),
    "Shepard 1968": (
        "Shepard, D. (1968). A two-dimensional interpolation function for irregularly-spaced data. "
        "Proceedings of the 23rd ACM National Conference, 517-524."
    ),
    "Snyder 1992": (
        "Snyder, J. P. (1992). An equal-area map projection for polyhedral globes. Cartographica 29, 10-21."
    ),
    "Stein 1999": ("Stein, M. L. (1999). Interpolation of Spatial Data: Some Theory for Kriging. Springer."),
    "Swarztrauber 1993": (
        "Swarztrauber, P. (1993). The vector harmonic transform for solving partial differential equations "
        "in spherical geometry. Monthly Weather Review 121, 3415-3437."
    ),
    "Vecchia 1988": (
        "Vecchia, A. V. (1988). Estimation and model identification for continuous spatial processes. "
        "Journal of the Royal Statistical Society B 50, 297-312."
    ),
    "Wahba 1981": (
        "Wahba, G. (1981). Spline interpolation and smoothing on the sphere. SIAM Journal on Scientific and"
        " Statistical Computing 2, 5-16."
    ),
    "Willmott 1985": (
        "Willmott, C. J., Rowe, C. M. and Philpot, W. D. (1985). Small-scale climate maps: a sensitivity "
        "analysis of some common assumptions associated with grid-point interpolation and contouring. "
        "American Cartographer 12, 5-16."
    ),
    "Willmott 1995a": (
        "Willmott, C. J. and Matsuura, K. (1995). Smart interpolation of annually averaged air temperature "
        "in the United States. Journal of Applied Meteorology 34, 2577-2586."
    ),
    "Willmott 1995b": (
        "Willmott, C. J. and Robeson, S. M. (1995). Climatologically aided interpolation (CAI) of "
        "terrestrial air temperature. International Journal of Climatology 15, 221-229."
    ),
}

CITED = {
    "ripley_k": "Ripley 1977, Robeson 2014, Stål 2022",
    **dict.fromkeys(
        (
            "cross_k",
            "pair_correlation",
            "nearest_neighbor_g",
            "empty_space_f",
            "ThomasCluster",
            "MaternCluster",
            "HardCore",
            "KernelIntensity",
        ),
        "Baddeley 2015",
    ),
    "j_function": "van Lieshout 1996",
    "clark_evans": "Clark 1954",
    "envelope": "Myllymäki 2017, Robeson 2014",
    **dict.fromkeys(("krige", "Kriging"), "Cressie 1993, Vecchia 1988, Fong 2009"),
    **dict.fromkeys(("krige_mean", "cokrige", "fit"), "Cressie 1993"),
    "simulate": "Vanlangenberg 2016, Vecchia 1988",
    "fit_likelihood": "Vecchia 1988",
    "variogram": "Deutsch 1992, Cressie 1980, Raskin 1997",
    "fit_coregionalization": "Goulard 1992",
    "cross_validate": "Gneiting 2007, Raskin 1997",
    "grid_errors": "Raskin 1997",
    **dict.fromkeys(
        (
            "Askey",
            "Cauchy",
            "Exponential",
            "Gaussian",
            "MultiquadricModel",
            "PoweredExponential",
            "Spherical",
            "Wendland",
        ),
        "Gneiting 2013",
    ),
    "Matern": "Stein 1999, Gneiting 2013",
    **dict.fromkeys(("Anisotropic", "LatitudeMatern"), "Paciorek 2006"),
    "SpaceTime": "Gneiting 2002",
    "Helmholtz": "Daley 1991",
    **dict.fromkeys(("AxiallySymmetric", "fit_axial"), "Huang 2012, Vanlangenberg 2016"),
    **dict.fromkeys(
        ("axial_covariance", "circle_covariance", "circle_variogram", "simulate_circle"), "Vanlangenberg 2016"
    ),
    "InverseDistance": "Shepard 1968, Willmott 1985",
    "Multiquadric": "Pottmann 1990, Raskin 1997",
    "Spline": "Wahba 1981, Raskin 1997",
    **dict.fromkeys(("Triangulation", "station_gradients"), "Renka 1984"),
    **dict.fromkeys(("delaunay", "voronoi"), "Okabe 1992"),
    "lattice": "Snyder 1992, Sahr 2003, Goodchild 1992",
    "cell_address": "Goodchild 1992",
    "grid": "Górski 2005",
    **dict.fromkeys(("to_harmonics", "from_harmonics"), "Reinecke 2013, Ishioka 2018"),
    "fit_cap_harmonics": "Haines 1985",
    **dict.fromkeys(("to_vector_harmonics", "helmholtz"), "Swarztrauber 1993"),
    **dict.fromkeys(
        (
            "covariance_function",
            "harmonic_density",
            "distributions.Selby",
            "distributions.BivariateFisher",
            "distributions.FisherWatson",
        ),
        "Raskin 1994",
    ),
    **dict.fromkeys(("describe", "confidence_region"), "Fisher 1953, Fisher 1985, Fisher 1987"),
    **dict.fromkeys(("common_mean_test", "fit_distribution", "distributions.DimrothWatson"), "Fisher 1987"),
    "uniformity_test": "Giné 1975, Fisher 1987",
    "kernel_density": "Hall 1987",
    "depth": "Liu 1992",
    "weber_point": "Drezner 1978",
    **dict.fromkeys(("minimax_site", "maximin_site"), "Drezner 1983"),
    "fit_circle": "Gray 1980",
    "fit_rotation": "Chang 1986",
    "spherical_correlation": "Fisher 1986",
    "smooth_path": "Jupp 1987",
    "distributions.Fisher": "Fisher 1953",
    **dict.fromkeys(("distributions.Kent", "distributions.FisherBingham"), "Kent 1982"),
    "distributions.Bingham": "Bingham 1974",
    "distributions.BinghamMardia": "Bingham 1978",
    "distributions.MardiaGadsden": "Mardia 1977",
    "transforms.LapseRate": "Willmott 1995a",
    "transforms.Anomaly": "Willmott 1995b",
}
